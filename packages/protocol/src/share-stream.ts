// Share bytes travel on connections that have left HTTP, so that both sides can read them straight into place. Such
// a stream carries one request at a time, and then its reply. Each is a head and a body, which is as it is in HTTP.
import { ROUTE_PREFIX, type RouteName } from './routes.js';

export const SHARE_STREAM_PATH = `${ROUTE_PREFIX}shares`;
export const SHARE_STREAM_PROTOCOL = 'rdcds-shares/1';
export const SHARE_ROUTES: readonly RouteName[] = ['stage', 'read', 'peek'];

const LABEL_BYTES = 8;
export const HEAD_BYTES = LABEL_BYTES + 4;

export interface Head {
  /** The route of a request, or the status of a reply. */
  label: string;
  bodyBytes: number;
}

export function encodeHead({ label, bodyBytes }: Head): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES).fill(0);
  head.write(label, 'latin1');
  head.writeUInt32BE(bodyBytes, LABEL_BYTES);
  return head;
}

export function decodeHead(head: Buffer): Head {
  let end = 0;
  while (end < LABEL_BYTES && head[end] !== 0) end++;
  return { label: head.toString('latin1', 0, end), bodyBytes: head.readUInt32BE(LABEL_BYTES) };
}
