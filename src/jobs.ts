export type { JobStatus, ParkedJob } from './infra/inspection/jobs.js';
export { job, jobStatus, recurring } from './infra/jobs/define.js';
export type {
  DueJob,
  HandleOptions,
  Job,
  JobHandler,
  JobWorker,
  Recurrence,
  ScheduleOptions,
} from './infra/jobs/types.js';
