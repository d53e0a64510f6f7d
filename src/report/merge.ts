import { uniqueBy } from '../diagnose/groups.js';
import { idleLast } from '../diagnose/pending-entry.js';
import type { Report, ReportGraph } from './report.js';

/** One report for several threads or processes. It has the heading of the first, and keeps their order. */
export function mergeReports(first: Report, ...others: Report[]): Report {
  if (others.length === 0) return first;
  const reports = [first, ...others];
  const pending = reports.flatMap((report) => report.pending ?? []);
  const unseen = [...new Set(reports.flatMap((report) => report.unseen ?? []))];
  const libraries = reports.flatMap(({ uncovered }) => uncovered);
  const dropped = new Map<string, number>();
  for (const [name, count] of reports.flatMap((report) => Object.entries(report.dropped ?? {}))) {
    dropped.set(name, (dropped.get(name) ?? 0) + count);
  }
  return {
    ...first,
    findings: reports.flatMap(({ findings }) => findings),
    ...(reports.some((report) => report.pending) && { pending: idleLast(pending) }),
    ...(unseen.length > 0 && { unseen }),
    graph: joinGraphs(reports.map(({ graph }) => graph)),
    uncovered: uniqueBy(libraries, ({ library }) => library),
    ...(dropped.size > 0 && { dropped: Object.fromEntries(dropped) }),
  };
}

/** A process's report, in which each part says whose it is, so that it can be merged with those of others. */
export function withPids(report: Report): Report {
  const { pid } = report;
  return {
    ...report,
    findings: report.findings.map((finding) => ({ ...finding, pid })),
    pending: report.pending?.map((entry) => ({ ...entry, pid })),
    unseen: report.unseen?.map((sentence) => `Process ${pid}: ${sentence}`),
  };
}

function joinGraphs(graphs: ReportGraph[]): ReportGraph {
  const joined: ReportGraph = { nodes: [], edges: [] };
  let nextId = 0;
  for (const { nodes, edges } of graphs) {
    const offset = nextId;
    for (const node of nodes) {
      joined.nodes.push({ ...node, id: node.id + offset });
      nextId = Math.max(nextId, node.id + offset + 1);
    }
    for (const edge of edges) joined.edges.push({ ...edge, from: edge.from + offset, to: edge.to + offset });
  }
  return joined;
}
