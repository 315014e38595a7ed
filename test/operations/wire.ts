// Speaks to single nodes without the SDK, to send what it never would.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { promisify } from 'node:util';
import {
  attemptId,
  checksumChunk,
  decodeRefusal,
  decodeReply,
  deriveToken,
  encodeRequest,
  FRAME_CONTENT_TYPE,
  NO_PAYLOAD,
  Refusal,
} from '@rdcds/protocol';
import { CLI, readJson, type TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';

export async function rdcds(...args: string[]): Promise<string> {
  return (await promisify(execFile)(process.execPath, [CLI, ...args])).stdout;
}

export function changeOf(key: string, attempt: string, operation: object, runs: object[] = []) {
  const identity = { id: attempt, generated: true, attempt, epoch: Number.parseInt(attempt, 10) };
  return { type: 'change', key, ...identity, ifVersion: null, operation, secrecy: 0, runs };
}

/** Three nodes, any two of which can read: the cheapest cluster with room for a fault. */
export const SMALL_SHAPE = [
  '--nodes',
  '3',
  '--read-threshold',
  '2',
  '--storage-factor',
  '2',
  '--constrained',
  '1',
];

export class Wire {
  readonly config;

  constructor(
    readonly cluster: TestCluster,
    configPath = cluster.clientConfig,
  ) {
    this.config = readJson(configPath);
  }

  token(node: number): string {
    return deriveToken(this.config.secret, this.config.cluster, node - 1);
  }

  /** A GET without a body, else a POST. */
  send(node: number, path: string, body?: Uint8Array, token = this.token(node)) {
    const { url, serverName } = this.config.nodes[node - 1];
    const options = {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${token}`, 'content-type': FRAME_CONTENT_TYPE },
      ca: this.config.ca,
      servername: serverName,
    };
    return new Promise<{ status: number; body: Buffer }>((resolve, reject) => {
      (url.startsWith('https') ? httpsRequest : httpRequest)(url + path, options, (response) => {
        buffer(response).then((bytes) => resolve({ status: response.statusCode ?? 0, body: bytes }), reject);
      })
        .on('error', reject)
        .end(body);
    });
  }

  /** `code` is `OK` or that of the refusal. */
  async call(
    node: number,
    route: string,
    value: unknown,
    { payload = NO_PAYLOAD, token = this.token(node) } = {},
  ) {
    const request = Buffer.concat(encodeRequest([{ value, payload }]));
    const { status, body } = await this.send(node, `/v1/${route}`, request, token);
    const reply = status === 200 ? decodeReply(body) : undefined;
    const answer = reply?.answers[0] ?? decodeRefusal(status, body);
    const common = {
      epoch: reply?.vitals.epoch ?? 0,
      value: undefined as never,
      payload: NO_PAYLOAD,
      message: '',
    };
    return answer instanceof Refusal
      ? { ...common, code: answer.code, message: answer.message }
      : { ...common, code: 'OK', ...answer };
  }

  async record(key: string, node = 3) {
    return (await this.call(node, 'lookup', { key, id: null })).value.record;
  }

  /** The call that reads the first stripe of a node's share. */
  async readCall(node: number, key: string, columns = [[0, 6]]) {
    const { created, version, shares } = await this.record(key, node);
    const extent = { firstStripe: 0, stripes: 1, columns };
    return { key, id: 'raw', created, version, shareVersion: shares[node - 1], ...extent };
  }

  /** Stages one column of the first stripe. */
  stage(node: number, key: string, attempt: string, payload: Uint8Array, field = 'gf256') {
    const extent = { firstStripe: 0, stripes: 1, columns: [[0, 1]], checksums: checksumChunk(payload, 1) };
    return this.call(node, 'stage', { key, id: 'raw', attempt, round: 0, field, ...extent }, { payload });
  }

  /** Commits an increment that is no coding of anything: zero, except on `victim`. Every checksum passes. */
  async falsify(key: string, victim: number): Promise<void> {
    const nodes = this.config.nodes.map((_, index) => index + 1);
    const attempt = await this.newAttempt();
    await Promise.all(
      nodes.map((node) => this.stage(node, key, attempt, Buffer.alloc(128, node === victim ? 1 : 0))),
    );
    const runs = [{ segment: 0, count: 1, round: 0, participants: nodes.map((node) => node - 1) }];
    const operation = { kind: 'update', created: (await this.record(key)).created };
    const { value } = await this.call(3, 'submit', {
      ...changeOf(key, attempt, operation, runs),
      secrecy: 2,
      touched: [[0, 1]],
    });
    if (!value.receipt) throw new Error(JSON.stringify(value));
  }

  /** Has a node throw its share away. */
  async condemn(key: string, node: number): Promise<void> {
    const { created } = await this.record(key);
    const { code, message } = await this.call(node, 'condemn', { key, created, discard: true });
    if (code !== 'OK') throw new Error(message);
  }

  async newAttempt(node = 1): Promise<string> {
    return attemptId((await this.call(node, 'ping', null)).epoch, randomUUID());
  }

  /** Resolves once the cluster has begun this many more epochs. */
  async passEpochs(count: number, node = 1): Promise<void> {
    const epochNow = async () => (await this.call(node, 'ping', null)).epoch;
    const due = (await epochNow()) + count;
    await eventually(async () => assert((await epochNow()) >= due, 'too few epochs have passed'));
  }

  /** The fingerprint of the certificate that a node shows to a new connection. */
  async fingerprint(node: number): Promise<string> {
    const { ca, nodes } = this.config;
    const socket = connect(this.cluster.port(node), '127.0.0.1', {
      ca,
      servername: nodes[node - 1].serverName,
    });
    await once(socket, 'secureConnect');
    const { fingerprint256 } = socket.getPeerCertificate();
    socket.destroy();
    return fingerprint256;
  }

  /** Values by series, such as `rdcds_calls_total{operation="put",result="OK"}`. */
  async metrics(node: number): Promise<Record<string, number>> {
    const lines = (await this.send(node, '/metrics')).body.toString().split('\n');
    const series = lines.filter((line) => line && !line.startsWith('#')).map((line) => line.split(' '));
    return Object.fromEntries(series.map(([name, value]) => [name, Number(value)]));
  }
}
