import { type ClientConfig, deriveToken } from '@rdcds/protocol';

/** Where a monitor's scrape config goes, beside its client config. */
export function scrapeConfigPath(clientConfigPath: string): string {
  return `${clientConfigPath.replace(/\.json$/, '')}.scrape.yml`;
}

/** Prometheus takes one token a job, and each node must be shown a token of its own: so a job a node. */
export function scrapeConfigText({ cluster, nodes, secret, ca }: ClientConfig): string {
  const jobs = nodes.flatMap(({ url, serverName }, node) => {
    const { protocol, host } = new URL(url);
    const tls = { ...(ca && { ca_file: 'rdcds-ca.crt' }), ...(serverName && { server_name: serverName }) };
    return [
      `  - job_name: rdcds-${cluster}-${node + 1}`,
      `    scheme: ${protocol.slice(0, -1)}`,
      `    authorization: { credentials: "${deriveToken(secret, cluster, node)}" }`,
      ...(protocol === 'https:' ? [`    tls_config: ${JSON.stringify(tls)}`] : []),
      '    static_configs:',
      `      - targets: [${JSON.stringify(host)}]`,
      `        labels: { job: rdcds, cluster: "${cluster}", node: "${node + 1}" }`,
    ];
  });
  return ['scrape_configs:', ...jobs, ''].join('\n');
}
