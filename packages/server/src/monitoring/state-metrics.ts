import { X509Certificate } from 'node:crypto';
import type { LogSink } from '@rdcds/platform';
import { CHORES, quorumOf, type UpkeepStatus } from '@rdcds/protocol';
import type { Registry } from 'prom-client';
import type { MemoryBudget } from '../http/memory-budget.js';
import type { LiveSettings } from '../live-settings.js';
import { RELEASE } from '../release.js';
import { countDamage } from '../service/damage.js';
import { PROBLEMS } from '../service/readiness.js';
import type { BlobFiles } from '../storage/disk.js';
import type { StorageNode } from '../storage-node.js';
import { type Series, scrapedMetrics } from './scraped.js';

interface Observed {
  node: StorageNode;
  files: BlobFiles;
  budget: MemoryBudget;
  shareStreams: ReadonlySet<unknown>;
  settings: LiveSettings;
  logSink: LogSink;
}

/** Adds the metrics that describe a node's state and its process. */
export function addStateMetrics(
  registry: Registry,
  { node, files, budget, shareStreams, settings, logSink }: Observed,
): void {
  const { shape, shares, replica, readiness } = node;
  const { raft } = replica;
  const scraped = scrapedMetrics(registry);
  const gauge: typeof scraped.gauge = (name, ...rest) => scraped.gauge(`rdcds_${name}`, ...rest);

  gauge(
    'nodes_needed',
    'Nodes needed to read, and to write at secrecy 1 or the most allowed.',
    () => {
      const writers = shape.nodes - shape.slack + Math.min(1, shape.slack);
      return [
        ['read', Math.max(quorumOf(shape), shape.readThreshold)],
        ['write', Math.max(quorumOf(shape), writers)],
      ];
    },
    'to',
  );
  gauge('ready', 'Whether it is a full member, as /ready says.', async () => !(await readiness.problem()));
  gauge(
    'unfit',
    'Whether this is why it is not ready.',
    async () => {
      const problem = await readiness.problem();
      return Object.keys(PROBLEMS).map((cause): Series => [cause, Number(cause === problem)]);
    },
    'cause',
  );
  gauge('objects', 'Objects in the catalog.', () => node.catalog.state.objects);
  gauge(
    'objects_below_full_secrecy',
    'Objects below full secrecy, those that were stored so by choice included.',
    () => node.catalog.state.belowFullSecrecy,
  );
  gauge(
    'damaged_shares',
    'Shares on this node that need repair.',
    () => countDamage(node.catalog, shares.index).damaged,
  );
  gauge(
    'waiting_shares',
    'Damaged shares of open sums, which can be repaired once those close.',
    () => countDamage(node.catalog, shares.index).waiting,
  );

  const upkeep = (): UpkeepStatus => node.catalog.upkeep.status;
  const seconds = (ms: number | null | undefined): number | null =>
    typeof ms === 'number' ? ms / 1000 : null;
  gauge('keeper_running', 'Whether a keeper looks after this cluster.', () => upkeep().keeper !== null);
  gauge(
    'keeper_chore',
    'Whether this is what the keeper is doing.',
    () => CHORES.map((chore): Series => [chore, Number(chore === upkeep().keeper?.chore)]),
    'chore',
  );
  gauge(
    'keeper_objects_left',
    'What that chore has left. Absent if unknown.',
    () => upkeep().keeper?.left ?? null,
  );
  gauge('keeper_seconds_left', 'How long that will take. Absent if unknown.', () =>
    seconds(upkeep().keeper?.leftMs),
  );
  gauge(
    'keeper_failed_objects',
    'Objects that the keeper could not mend.',
    () => upkeep().keeper?.failed ?? null,
  );
  gauge('objects_to_refresh', 'Records that wait for the keeper to refresh them.', () => upkeep().toRefresh);
  gauge(
    'reported_objects',
    "Readers' reports of wrong shares that wait for the keeper.",
    () => upkeep().reports,
  );
  gauge('scrub_ended_timestamp_seconds', 'When the last round of scrub ended. Absent before the first.', () =>
    seconds(upkeep().scrubEndedAt),
  );

  gauge('used_bytes', 'Shares, staged data and versions kept for readers.', () => shares.blobs.usedBytes);
  gauge('quota_bytes', 'The limit on used bytes. Absent without one.', () => shares.blobs.limits.quotaBytes);
  gauge('full', 'Whether it has no room for even the smallest change.', () => shares.staging.isFull);
  gauge('staged_bytes', 'Increments that await their commit.', () => shares.staging.stagedBytes);
  gauge('disk_free_bytes', 'Free space under the data directory.', () => files.freeBytes());
  gauge(
    'disk_stall_seconds',
    'The age of the oldest read or write under way.',
    () => node.diskStalledMs / 1000,
  );
  gauge('request_memory_bytes', 'Memory that requests and replies hold.', () => budget.usedBytes);
  gauge(
    'share_streams',
    "Clients' connections that have left HTTP to carry shares.",
    () => shareStreams.size,
  );

  gauge('is_leader', 'Whether this node leads.', () => raft.leader === node.node);
  gauge('has_leader', 'Whether this node knows a leader.', () => raft.leader !== null);
  gauge(
    'recovering',
    'Whether it is catching up after a lost or restored disk.',
    () => readiness.isRecovering,
  );
  gauge('term', 'The Raft term, which grows with each election.', () => raft.term);
  gauge('applied_index', 'The last log entry applied here.', () => replica.applied);
  gauge(
    'log_lag_entries',
    'On the leader: committed entries that each peer lacks.',
    () => raft.matchIndexes().map((held, peer) => [String(peer + 1), Math.max(0, raft.commitIndex - held)]),
    'peer',
  );

  gauge('format', 'The format of its data.', () => node.store.format);
  gauge('release_info', 'Its release, as a label.', () => [[RELEASE, 1]], 'release');
  gauge('config_ok', 'Whether the last reload of the config succeeded.', () => settings.isSound);
  gauge(
    'certificate_expiry_timestamp_seconds',
    'When a certificate expires. Absent without TLS.',
    () => {
      const { cert, ca } = settings.current.tls ?? {};
      // While an authority is being replaced, its file holds both certificates, and the later expiry is what matters.
      const authority = Math.max(...expiriesIn(ca));
      const readings: [string, number][] = [
        ['node', Math.min(...expiriesIn(cert))],
        ['authority', authority],
      ];
      return readings.filter(([, seconds]) => Number.isFinite(seconds));
    },
    'certificate',
  );
  scraped.counter(
    'rdcds_log_lines_dropped_total',
    'Log lines that could not be written, or not fast enough.',
    () => logSink.droppedLines,
  );

  // These replace prom-client's default metrics, which watch the event loop and cannot be stopped.
  scraped.counter('process_cpu_seconds_total', 'User and system CPU time.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
  scraped.gauge('process_resident_memory_bytes', 'Resident memory, the mapped database included.', () =>
    process.memoryUsage.rss(),
  );
  scraped.gauge('process_start_time_seconds', 'When the process started.', () =>
    Math.round(performance.timeOrigin / 1000),
  );
}

function expiriesIn(pem = ''): number[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => Date.parse(new X509Certificate(block).validTo) / 1000);
}
