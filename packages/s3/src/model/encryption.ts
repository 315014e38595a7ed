// Server-side encryption with the server's own keys, which S3 calls AES256. Its promise is that a disk alone shows
// nothing, and any secrecy above 0 keeps that promise without a key. The request is kept as an attribute, so that
// it holds for an upload's parts and can be echoed.
import type { Attributes, Stat } from '@rdcds/client';
import type { AnswerHeaders } from '../wire/answer.js';
import type { Fields } from '../wire/request.js';

const HEADER = 'x-amz-server-side-encryption';
const AES256 = 'AES256';

export function asksEncryption(headers: Fields): boolean {
  return headers.get(HEADER) === AES256;
}

export function hasEncryption(attributes: Attributes): boolean {
  return attributes[HEADER] === AES256;
}

/** The SDK can change an object at secrecy 0, and that leaves the attribute in place. */
export function isEncrypted({ attributes, secrecy }: Stat): boolean {
  return hasEncryption(attributes) && secrecy > 0;
}

export function withEncryption({ [HEADER]: _, ...others }: Attributes, isOn: boolean): Attributes {
  return isOn ? { ...others, [HEADER]: AES256 } : others;
}

export function encryptionHeader(isOn: boolean): AnswerHeaders {
  return isOn ? { [HEADER]: AES256 } : {};
}
