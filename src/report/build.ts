import { Dependencies } from '../diagnose/dependencies.js';
import type { Finding } from '../diagnose/finding.js';
import type { Diagnosis } from '../diagnose/index.js';
import { countOf, labelOf } from '../diagnose/parties.js';
import type { GraphNode, Snapshot } from '../snapshot/graph.js';
import { type Report, REPORT_VERSION, type ReportEdge, type ReportGraph, type ReportNode } from './report.js';

export interface ReportParts {
  snapshot: Snapshot;
  diagnosis: Diagnosis;
  findings: Finding[];
  pid: number;
  threadId?: number;
  dropped?: Record<string, number>;
}

const EDGE_FROM: Record<GraphNode['type'], ReportEdge['type']> = {
  actor: 'awaits',
  wait: 'waits-for',
  resource: 'held-by',
  hold: 'released-by',
};

export function buildReport({ snapshot, diagnosis, findings, pid, threadId, dropped = {} }: ReportParts): Report {
  const losses = Object.entries({ ...dropped, resources: snapshot.unexamined ?? 0 }).filter(([, count]) => count > 0);
  return {
    version: REPORT_VERSION,
    pid,
    ...(threadId && { threadId }),
    takenAt: new Date(snapshot.takenAt).toISOString(),
    findings,
    graph: buildGraph(snapshot, diagnosis),
    uncovered: snapshot.uncovered,
    ...(losses.length > 0 && { dropped: Object.fromEntries(losses) }),
  };
}

function buildGraph({ nodes, takenAt }: Snapshot, diagnosis: Diagnosis): ReportGraph {
  const { needs } = new Dependencies(nodes);
  const stuck = new Set(diagnosis.stuck);
  const blamed = new Set(diagnosis.findings.flatMap((diagnosed) => diagnosed.blamed ?? []));
  const onCycle = new Set(
    diagnosis.findings.flatMap(({ cycle = [] }) => cycle.map((id, at) => `${id} ${cycle[(at + 1) % cycle.length]}`)),
  );
  return {
    nodes: nodes.map((node, id): ReportNode => ({
      id,
      type: node.type,
      label: labelOf(node),
      ...(node.stack?.length && { stack: node.stack }),
      ...(countOf(node) > 1 && { count: countOf(node) }),
      ...(node.since !== undefined && { durationMs: Math.max(0, Math.round(takenAt - node.since)) }),
      ...(stuck.has(id) &&
        (node.type !== 'resource' || needs[id]!.every((hold) => stuck.has(hold))) && { stuck: true }),
      ...(blamed.has(id) && { blamed: true }),
    })),
    edges: nodes.flatMap((node, from) =>
      needs[from]!.map((to) => ({
        from,
        to,
        type: EDGE_FROM[node.type],
        ...(onCycle.has(`${from} ${to}`) && { cycle: true }),
      })),
    ),
  };
}
