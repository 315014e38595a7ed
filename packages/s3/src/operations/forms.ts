// An upload from a browser's form. Its fields stand in for the headers of a put, and from there on it is one.
import { checkPolicy } from '../auth/form-policy.js';
import { attributesOf } from '../model/metadata.js';
import { MAX_OBJECT_TAGS, parseTagSet, TAGGING, withTags } from '../model/tags.js';
import { withSize } from '../payload/body.js';
import { expectedDigestsOf } from '../payload/digests.js';
import { type Form, filledFields } from '../payload/form.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { encodePath, encodeUri, type Fields } from '../wire/request.js';
import { renderXml, xmlSafeName } from '../wire/xml.js';
import { parseXml } from '../wire/xml-parser.js';
import type { Call } from './call.js';
import { refuseStrayFormHeaders, refuseStrayHeaders } from './stray-headers.js';
import { refuseUnsupported } from './unsupported.js';
import { storedHeaders, storeObject } from './writes.js';

export async function postObject(call: Call, form: Form): Promise<Answer> {
  const { bucket } = call.request;
  refuseStrayFormHeaders(call.request);
  const fields = filledFields(form);
  const key = fields.get('key');
  if (!key) throw new S3Error('InvalidArgument', 'The form needs a field named key, before the file.');
  if ((fields.get('bucket') ?? bucket) !== bucket)
    throw new S3Error('AccessDenied', 'The form is for another bucket.');
  const range = checkPolicy(fields.set('bucket', bucket), Date.now());

  const [acl, tagging] = [fields.get('acl'), fields.get('tagging')];
  const headers = acl === undefined ? fields : new Map([...fields, ['x-amz-acl', acl]]);
  const put = { ...call, request: { ...call.request, key, headers } };
  refuseUnsupported(put);
  refuseStrayHeaders('PostObject', put.request);
  const plain = attributesOf(headers);
  const tags = await parseXml([Buffer.from(tagging ?? '')], TAGGING);
  const attributes = tags ? withTags(plain, parseTagSet(tags.TagSet, MAX_OBJECT_TAGS)) : plain;
  const chunks = withSize(form.file, range, (isTooLarge) =>
    isTooLarge
      ? new S3Error('EntityTooLarge', `The policy allows at most ${range.maxBytes} bytes.`)
      : new S3Error('EntityTooSmall', `The policy asks for at least ${range.minBytes} bytes.`),
  );
  const content = { body: { chunks, trailers: new Map() }, expected: expectedDigestsOf(headers) };
  const stored = await storeObject(put, content, attributes);
  const result = {
    Location: call.bucketUrl + encodePath(key),
    Bucket: bucket,
    Key: key,
    ETag: `"${stored.md5}"`,
  };
  const answer = successOf(fields, result);
  return { ...answer, headers: { ...storedHeaders(stored), Location: result.Location, ...answer.headers } };
}

/** What the form asks to be shown afterwards. */
function successOf(fields: Fields, result: Record<'Location' | 'Bucket' | 'Key' | 'ETag', string>): Answer {
  const redirect = fields.get('success_action_redirect') ?? fields.get('redirect') ?? '';
  if (URL.canParse(redirect)) {
    const url = new URL(redirect);
    const added = `bucket=${encodeUri(result.Bucket)}&key=${encodeUri(result.Key)}&etag=${encodeUri(result.ETag)}`;
    url.search = url.search ? `${url.search}&${added}` : added;
    return { status: 303, headers: { Location: url.href } };
  }
  const status = fields.get('success_action_status');
  if (status === '201')
    return { status: 201, xml: renderXml('PostResponse', { ...result, Key: xmlSafeName(result.Key) }) };
  return { status: status === '200' ? 200 : 204 };
}
