// A share stream is a connection that has been upgraded from HTTP, so that both sides can read share bytes straight
// into their own buffers. It carries one request at a time, and then its reply. Each is a fixed-size head, and the
// body that HTTP would carry.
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
