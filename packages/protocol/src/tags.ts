// S3's tags are one sealed attribute, written like the header that sets them: `a=1&b=2`. The gateway writes it, and the
// keeper reads it to apply the expiry rules that name tags.

export const TAGS_ATTRIBUTE = 'x-amz-tagging';

export function parseTags(text = ''): [string, string][] {
  // Without the "&" in front, URLSearchParams would drop a question mark at the start.
  return [...new URLSearchParams(`&${text}`)];
}
