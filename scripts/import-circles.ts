/** The groups of files in which each can reach every other by following imports, each sorted. */
export function circlesIn(graph: ReadonlyMap<string, readonly string[]>): string[][] {
  const reach = new Map<string, Set<string>>();
  for (const [file, imports] of graph) {
    const reached = new Set(imports);
    for (const next of reached) for (const further of graph.get(next) ?? []) reached.add(further);
    reach.set(file, reached);
  }
  const circles = [...reach].map(([file, reached]) =>
    [...reached].filter((other) => reach.get(other)?.has(file)).sort(),
  );
  return [...new Map(circles.map((circle) => [circle.join(), circle])).values()].filter(
    (circle) => circle.length > 0,
  );
}
