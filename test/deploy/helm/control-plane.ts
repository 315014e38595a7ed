// A real API server, scheduler and controllers on loopback. There is no kubelet, since it would change the
// machine's kernel settings: hosts and disks are only records, and a test says how each pod has fared.
import { type ChildProcess, spawn } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'undici';
import { eventually } from '../../harness/eventually.js';
import { reservePorts } from '../../harness/ports.js';
import type { Workbench } from './workbench.js';

export const PROGRAMS = ['etcd', 'kube-apiserver', 'kube-controller-manager', 'kube-scheduler'];
const CONTROLLERS =
  'deployment,disruption,garbagecollector,job,persistentvolume-binder,pvc-protection,replicaset,serviceaccount,statefulset';

export class ControlPlane {
  private readonly token = randomUUID();
  private readonly children = new Map<string, ChildProcess>();
  private ports: { base: number; release(): void };
  private url: string;
  private agent: Agent;

  constructor(private readonly bench: Workbench) {}

  async start(): Promise<void> {
    this.ports = await reservePorts();
    const { base } = this.ports;
    const [etcd, peers] = [`http://127.0.0.1:${base + 1}`, `http://127.0.0.1:${base + 2}`];
    this.url = `https://127.0.0.1:${base}`;
    this.writeCredentials();
    this.launch('etcd', {
      'data-dir': 'etcd',
      'listen-client-urls': etcd,
      'advertise-client-urls': etcd,
      'listen-peer-urls': peers,
      'initial-advertise-peer-urls': peers,
      'initial-cluster': `default=${peers}`,
      'unsafe-no-fsync': true,
    });
    this.launch('kube-apiserver', {
      'etcd-servers': etcd,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'endpoint-reconciler-type': 'none',
      'secure-port': base,
      'cert-dir': '.',
      'token-auth-file': 'tokens.csv',
      'authorization-mode': 'RBAC',
      'service-account-issuer': this.url,
      'service-account-key-file': 'accounts.key',
      'service-account-signing-key-file': 'accounts.key',
      'service-cluster-ip-range': '10.0.0.0/24',
      // It would keep pods off a host until its kubelet has reported.
      'disable-admission-plugins': 'TaintNodesByCondition',
    });
    await this.untilReady();
    const client = { kubeconfig: 'kubeconfig', 'secure-port': 0, 'leader-elect': false };
    this.launch('kube-controller-manager', { ...client, controllers: CONTROLLERS, 'kube-api-qps': 500 });
    this.launch('kube-scheduler', client);
  }

  async stop(): Promise<void> {
    await this.agent?.close();
    for (const child of this.children.values()) if (child.kill('SIGKILL')) await once(child, 'exit');
    this.ports?.release();
  }

  async call(method: 'GET' | 'POST' | 'PATCH', path: string, content?: object) {
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const { statusCode, body } = await request(this.url + path, {
      method,
      dispatcher: this.agent,
      headers: { authorization: `Bearer ${this.token}`, 'content-type': type },
      body: content && JSON.stringify(content),
    });
    const text = await body.text();
    if (statusCode >= 300) throw new Error(`${method} ${path}: ${text}`);
    return text.startsWith('{') ? JSON.parse(text) : text;
  }

  addHost(name: string, labels: Record<string, string>) {
    return this.call('POST', '/api/v1/nodes', {
      metadata: { name, labels: { 'kubernetes.io/hostname': name, ...labels } },
      status: { capacity: { cpu: '16', memory: '64Gi', pods: '100' } },
    });
  }

  addDisk() {
    return this.call('POST', '/api/v1/persistentvolumes', {
      metadata: { generateName: 'disk-' },
      spec: { capacity: { storage: '1Ti' }, accessModes: ['ReadWriteOnce'], hostPath: { path: '/unused' } },
    });
  }

  private writeCredentials(): void {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const kubeconfig = {
      clusters: [{ name: 'test', cluster: { server: this.url, 'certificate-authority': 'apiserver.crt' } }],
      users: [{ name: 'test', user: { token: this.token } }],
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
      'current-context': 'test',
    };
    for (const [name, text] of Object.entries({
      'accounts.key': privateKey.export({ type: 'sec1', format: 'pem' }),
      'tokens.csv': `${this.token},test,test,system:masters\n`,
      kubeconfig: JSON.stringify(kubeconfig),
    }))
      writeFileSync(this.bench.path(name), text, { mode: 0o600 });
  }

  private launch(program: string, flags: Record<string, string | number | boolean>): void {
    const log = openSync(this.bench.path(`${program}.log`), 'w');
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    const { folder: cwd, env } = this.bench;
    this.children.set(program, spawn(program, args, { cwd, env, stdio: ['ignore', log, log] }));
    closeSync(log);
  }

  private async untilReady(): Promise<void> {
    try {
      await eventually(() => {
        // The server makes its key after its certificate.
        readFileSync(this.bench.path('apiserver.key'));
        this.agent ??= new Agent({ connect: { ca: readFileSync(this.bench.path('apiserver.crt')) } });
        return this.call('GET', '/readyz');
      }, 80_000);
    } catch (cause) {
      const logs = [...this.children.keys()].map((name) =>
        readFileSync(this.bench.path(`${name}.log`), 'utf8').slice(-1000),
      );
      throw new Error(`The API server did not start.\n${logs.join('\n')}`, { cause });
    }
  }
}
