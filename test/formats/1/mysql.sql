CREATE TABLE `aftercommit_events` (
  `sequence` bigint(20) NOT NULL AUTO_INCREMENT,
  `position` bigint(20) DEFAULT NULL,
  `id` varbinary(36) NOT NULL,
  `aggregate_type` varbinary(384) NOT NULL,
  `aggregate_id` varbinary(1536) NOT NULL,
  `version` bigint(20) NOT NULL,
  `type` varbinary(384) NOT NULL,
  `schema_version` int(11) NOT NULL,
  `data` longtext NOT NULL,
  `metadata` longtext NOT NULL,
  `recorded_at` bigint(20) NOT NULL,
  `partition` int(11) NOT NULL,
  PRIMARY KEY (`aggregate_type`,`aggregate_id`,`version`),
  UNIQUE KEY `aftercommit_events_sequence` (`sequence`),
  UNIQUE KEY `aftercommit_events_position` (`position`),
  KEY `aftercommit_events_unplaced` (`position`,`sequence`)
) ENGINE=InnoDB AUTO_INCREMENT=7 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_events` VALUES
(5,5,'b61cbb45-2d3d-4039-8db7-183144064906','journal','KINDS ',1,'Written',1,'\"another aggregate\"','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893268,22),
(3,3,'1ff4fc3f-72d8-499e-b2a9-b08e686ffe71','journal','Zoë 🛒',1,'Written',1,'\"parked\"','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893263,22),
(4,4,'a5b25fb7-aea8-4b5c-bc8b-f877df4b5aae','journal','Zoë 🛒',2,'Written',1,'\"behind the parked one\"','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893266,22),
(1,1,'488bbefc-720b-446b-b8b5-6a784a9ced11','journal','kinds',1,'Written',1,'{\"plain\":{\"text\":\"Zoë 🛒 \\\\ \' \\\"\\n\",\"number\":1.5,\"flag\":true,\"nothing\":null,\"list\":[1]},\"dates\":[{\"$\":\"Date\",\"value\":\"2001-02-03T04:05:06.789Z\"},{\"$\":\"Date\",\"value\":null}],\"bigint\":{\"$\":\"bigint\",\"value\":\"1180591620717411303424\"},\"numbers\":[{\"$\":\"number\",\"value\":\"NaN\"},{\"$\":\"number\",\"value\":\"Infinity\"},{\"$\":\"number\",\"value\":\"-Infinity\"},{\"$\":\"number\",\"value\":\"-0\"}],\"string\":{\"$\":\"string\",\"value\":\"\\\"NUL \\\\u0000 and half a pair \\\\ud800\\\"\"},\"undefined\":[{\"$\":\"undefined\"}],\"object\":{\"$\":\"object\",\"value\":[[\"$\",\"Date\"],[\"value\",\"no date\"]]},\"map\":{\"$\":\"Map\",\"value\":[[{\"$\":\"bigint\",\"value\":\"1\"},{\"$\":\"Set\",\"value\":[\"a\",{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}]}]]},\"bytes\":{\"$\":\"Uint8Array\",\"value\":\"AH//\"},\"buffer\":{\"$\":\"Buffer\",\"value\":\"YnVmZmVy\"},\"money\":{\"$\":\"codec:money\",\"value\":{\"$\":\"bigint\",\"value\":\"1999\"}}}','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893227,29),
(2,2,'6b706b82-d2d5-47ed-a024-dd22dc39dfd5','journal','kinds',2,'Written',1,'\"second\"','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893237,29),
(6,NULL,'d413470f-74c9-47c9-9f6f-e3d2f712f33f','journal','kinds',3,'Written',1,'\"after the snapshot, and without a position on a server\"','{\"correlationId\":\"request-1\",\"at\":{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}}',1797735893470,29);
CREATE TABLE `aftercommit_idempotency_keys` (
  `key` varbinary(1536) NOT NULL,
  `result` longtext NOT NULL,
  `created_at` bigint(20) NOT NULL,
  PRIMARY KEY (`key`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_idempotency_keys` VALUES
('key 🔑','{\"plain\":{\"text\":\"Zoë 🛒 \\\\ \' \\\"\\n\",\"number\":1.5,\"flag\":true,\"nothing\":null,\"list\":[1]},\"dates\":[{\"$\":\"Date\",\"value\":\"2001-02-03T04:05:06.789Z\"},{\"$\":\"Date\",\"value\":null}],\"bigint\":{\"$\":\"bigint\",\"value\":\"1180591620717411303424\"},\"numbers\":[{\"$\":\"number\",\"value\":\"NaN\"},{\"$\":\"number\",\"value\":\"Infinity\"},{\"$\":\"number\",\"value\":\"-Infinity\"},{\"$\":\"number\",\"value\":\"-0\"}],\"string\":{\"$\":\"string\",\"value\":\"\\\"NUL \\\\u0000 and half a pair \\\\ud800\\\"\"},\"undefined\":[{\"$\":\"undefined\"}],\"object\":{\"$\":\"object\",\"value\":[[\"$\",\"Date\"],[\"value\",\"no date\"]]},\"map\":{\"$\":\"Map\",\"value\":[[{\"$\":\"bigint\",\"value\":\"1\"},{\"$\":\"Set\",\"value\":[\"a\",{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}]}]]},\"bytes\":{\"$\":\"Uint8Array\",\"value\":\"AH//\"},\"buffer\":{\"$\":\"Buffer\",\"value\":\"YnVmZmVy\"},\"money\":{\"$\":\"codec:money\",\"value\":{\"$\":\"bigint\",\"value\":\"1999\"}},\"missing\":{\"$\":\"undefined\"},\"dictionary\":{\"$\":\"dictionary\",\"value\":{\"key\":1}}}',1797735893279);
CREATE TABLE `aftercommit_migrations` (
  `version` int(11) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_migrations` VALUES
(1);
CREATE TABLE `aftercommit_removals` (
  `aggregate_id` varbinary(1536) NOT NULL,
  `aggregate_type` varbinary(384) NOT NULL,
  `version` bigint(20) NOT NULL,
  PRIMARY KEY (`aggregate_id`,`aggregate_type`,`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_removals` VALUES
('7','cart',4);
CREATE TABLE `aftercommit_snapshots` (
  `aggregate_type` varbinary(384) NOT NULL,
  `aggregate_id` varbinary(1536) NOT NULL,
  `version` bigint(20) NOT NULL,
  `state_version` int(11) NOT NULL,
  `state` longtext NOT NULL,
  `checksum` varbinary(384) NOT NULL,
  PRIMARY KEY (`aggregate_type`,`aggregate_id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_snapshots` VALUES
('journal','kinds',2,1,'{\"entries\":[{\"plain\":{\"text\":\"Zoë 🛒 \\\\ \' \\\"\\n\",\"number\":1.5,\"flag\":true,\"nothing\":null,\"list\":[1]},\"dates\":[{\"$\":\"Date\",\"value\":\"2001-02-03T04:05:06.789Z\"},{\"$\":\"Date\",\"value\":null}],\"bigint\":{\"$\":\"bigint\",\"value\":\"1180591620717411303424\"},\"numbers\":[{\"$\":\"number\",\"value\":\"NaN\"},{\"$\":\"number\",\"value\":\"Infinity\"},{\"$\":\"number\",\"value\":\"-Infinity\"},{\"$\":\"number\",\"value\":\"-0\"}],\"string\":{\"$\":\"string\",\"value\":\"\\\"NUL \\\\u0000 and half a pair \\\\ud800\\\"\"},\"undefined\":[{\"$\":\"undefined\"}],\"object\":{\"$\":\"object\",\"value\":[[\"$\",\"Date\"],[\"value\",\"no date\"]]},\"map\":{\"$\":\"Map\",\"value\":[[{\"$\":\"bigint\",\"value\":\"1\"},{\"$\":\"Set\",\"value\":[\"a\",{\"$\":\"Date\",\"value\":\"1970-01-01T00:00:00.000Z\"}]}]]},\"bytes\":{\"$\":\"Uint8Array\",\"value\":\"AH//\"},\"buffer\":{\"$\":\"Buffer\",\"value\":\"YnVmZmVy\"},\"money\":{\"$\":\"codec:money\",\"value\":{\"$\":\"bigint\",\"value\":\"1999\"}}},\"second\"]}','7b6f4f2dc1689ab3b1069c4f8225ecbe111da8d3b38edebd0b4e1e6b6f5820f6');
CREATE TABLE `aftercommit_subscription_holds` (
  `name` varbinary(384) NOT NULL,
  `aggregate_type` varbinary(384) NOT NULL,
  `aggregate_id` varbinary(1536) NOT NULL,
  `partition` int(11) NOT NULL,
  `version` bigint(20) NOT NULL,
  `position` bigint(20) NOT NULL,
  `event_id` varbinary(36) NOT NULL,
  `event_type` varbinary(384) NOT NULL,
  `attempts` int(11) NOT NULL,
  `retry_at` bigint(20) DEFAULT NULL,
  `error` longtext DEFAULT NULL,
  PRIMARY KEY (`name`,`aggregate_type`,`aggregate_id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_subscription_holds` VALUES
('behind','journal','Zoë 🛒',22,1,3,'1ff4fc3f-72d8-499e-b2a9-b08e686ffe71','Written',1,NULL,'[Error: refused]');
CREATE TABLE `aftercommit_subscription_partitions` (
  `name` varbinary(384) NOT NULL,
  `partition` int(11) NOT NULL,
  `position` bigint(20) NOT NULL,
  `owner` varbinary(384) DEFAULT NULL,
  PRIMARY KEY (`name`,`partition`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_subscription_partitions` VALUES
('behind',0,5,NULL),
('behind',1,5,NULL),
('behind',2,5,NULL),
('behind',3,5,NULL),
('behind',4,5,NULL),
('behind',5,5,NULL),
('behind',6,5,NULL),
('behind',7,5,NULL),
('behind',8,5,NULL),
('behind',9,5,NULL),
('behind',10,5,NULL),
('behind',11,5,NULL),
('behind',12,5,NULL),
('behind',13,5,NULL),
('behind',14,5,NULL),
('behind',15,5,NULL),
('behind',16,5,NULL),
('behind',17,5,NULL),
('behind',18,5,NULL),
('behind',19,5,NULL),
('behind',20,5,NULL),
('behind',21,5,NULL),
('behind',22,5,NULL),
('behind',23,5,NULL),
('behind',24,5,NULL),
('behind',25,5,NULL),
('behind',26,5,NULL),
('behind',27,5,NULL),
('behind',28,5,NULL),
('behind',29,5,NULL),
('behind',30,5,NULL),
('behind',31,5,NULL),
('behind',32,5,NULL),
('behind',33,5,NULL),
('behind',34,5,NULL),
('behind',35,5,NULL),
('behind',36,5,NULL),
('behind',37,5,NULL),
('behind',38,5,NULL),
('behind',39,5,NULL),
('behind',40,5,NULL),
('behind',41,5,NULL),
('behind',42,5,NULL),
('behind',43,5,NULL),
('behind',44,5,NULL),
('behind',45,5,NULL),
('behind',46,5,NULL),
('behind',47,5,NULL),
('behind',48,5,NULL),
('behind',49,5,NULL),
('behind',50,5,NULL),
('behind',51,5,NULL),
('behind',52,5,NULL),
('behind',53,5,NULL),
('behind',54,5,NULL),
('behind',55,5,NULL),
('behind',56,5,NULL),
('behind',57,5,NULL),
('behind',58,5,NULL),
('behind',59,5,NULL),
('behind',60,5,NULL),
('behind',61,5,NULL),
('behind',62,5,NULL),
('behind',63,5,NULL),
('plain',0,5,'killed'),
('plain',1,5,'killed'),
('plain',2,5,'killed'),
('plain',3,5,'killed'),
('plain',4,5,'killed'),
('plain',5,5,'killed'),
('plain',6,5,'killed'),
('plain',7,5,'killed'),
('plain',8,5,'killed'),
('plain',9,5,'killed'),
('plain',10,5,'killed'),
('plain',11,5,'killed'),
('plain',12,5,'killed'),
('plain',13,5,'killed'),
('plain',14,5,'killed'),
('plain',15,5,'killed'),
('plain',16,5,'killed'),
('plain',17,5,'killed'),
('plain',18,5,'killed'),
('plain',19,5,'killed'),
('plain',20,5,'killed'),
('plain',21,5,'killed'),
('plain',22,5,'killed'),
('plain',23,5,'killed'),
('plain',24,5,'killed'),
('plain',25,5,'killed'),
('plain',26,5,'killed'),
('plain',27,5,'killed'),
('plain',28,5,'killed'),
('plain',29,5,'killed'),
('plain',30,5,'killed'),
('plain',31,5,'killed'),
('plain',32,5,'killed'),
('plain',33,5,'killed'),
('plain',34,5,'killed'),
('plain',35,5,'killed'),
('plain',36,5,'killed'),
('plain',37,5,'killed'),
('plain',38,5,'killed'),
('plain',39,5,'killed'),
('plain',40,5,'killed'),
('plain',41,5,'killed'),
('plain',42,5,'killed'),
('plain',43,5,'killed'),
('plain',44,5,'killed'),
('plain',45,5,'killed'),
('plain',46,5,'killed'),
('plain',47,5,'killed'),
('plain',48,5,'killed'),
('plain',49,5,'killed'),
('plain',50,5,'killed'),
('plain',51,5,'killed'),
('plain',52,5,'killed'),
('plain',53,5,'killed'),
('plain',54,5,'killed'),
('plain',55,5,'killed'),
('plain',56,5,'killed'),
('plain',57,5,'killed'),
('plain',58,5,'killed'),
('plain',59,5,'killed'),
('plain',60,5,'killed'),
('plain',61,5,'killed'),
('plain',62,5,'killed'),
('plain',63,5,'killed');
CREATE TABLE `aftercommit_subscription_workers` (
  `name` varbinary(384) NOT NULL,
  `id` varbinary(384) NOT NULL,
  `role` varbinary(384) NOT NULL,
  `expires_at` bigint(20) NOT NULL,
  PRIMARY KEY (`name`,`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_subscription_workers` VALUES
('plain','killed','active',1);
CREATE TABLE `aftercommit_subscriptions` (
  `name` varbinary(384) NOT NULL,
  `types` longtext DEFAULT NULL,
  `created_at` bigint(20) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci ROW_FORMAT=DYNAMIC;
INSERT INTO `aftercommit_subscriptions` VALUES
('behind','[\"Written\"]',1797735893284),
('plain',NULL,1797735893380);
