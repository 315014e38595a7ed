import { startGateway } from '@rdcds/s3';
import { SMALL_SHAPE, TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { Wire } from '../../test/operations/wire.js';

/** The monitoring routes, and each metric with its type and labels, as running nodes and a gateway serve them. */
export async function describeMonitoring(): Promise<string[]> {
  const cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  try {
    const wire = new Wire(cluster);
    const get = (path: string, node = 1): Promise<string> =>
      eventually(async () => {
        const { status, body } = await wire.send(node, path);
        if (status !== 200) throw new Error(`${path} answers ${status}`);
        return String(body);
      });
    const lines: string[] = [];
    for (const path of ['/health', '/ready'])
      for (const field of Object.keys(JSON.parse(await get(path)))) lines.push(`GET ${path} ${field}`);
    // Some series appear only with a call, and some only on the leader.
    const scrape = await eventually(async () => {
      await wire.call(1, 'ping', null);
      const all = (await Promise.all(cluster.nodes.map((node) => get('/metrics', node)))).join('\n');
      if (!/^rdcds_is_leader 1$/m.test(all)) throw new Error('there is no leader');
      return all;
    });
    return [...lines, ...describeMetrics(scrape), ...(await describeGateway(cluster))];
  } finally {
    await cluster.stop();
  }
}

async function describeGateway(cluster: TestCluster): Promise<string[]> {
  const gateway = await startGateway({ configs: [cluster.clientConfig], port: 0, logLevel: 'silent' });
  try {
    const get = async (path: string): Promise<string> => (await fetch(gateway.url + path)).text();
    const lines: string[] = [];
    for (const path of ['/_rdcds/health', '/_rdcds/ready'])
      for (const field of Object.keys(JSON.parse(await get(path)))) lines.push(`GET ${path} ${field}`);
    // Labels appear only with a request, and one that is refused will do.
    await get('/');
    return [...lines, ...describeMetrics(await get('/_rdcds/metrics'), '/_rdcds/metrics')];
  } finally {
    await gateway.close();
  }
}

function describeMetrics(scrape: string, path = '/metrics'): string[] {
  const lines = Array.from(scrape.matchAll(/^# TYPE (\w+) (\w+)/gm), ([, name, type]) => {
    const series = scrape.match(new RegExp(`^${name}(_count)?\\{.*\\}`, 'gm')) ?? [];
    const labels = new Set(series.flatMap((one) => one.match(/\w+(?==")/g) ?? []));
    return `GET ${path} ${name}: ${[type, ...[...labels].sort()].join(', ')}`;
  });
  return [...new Set(lines)].sort();
}
