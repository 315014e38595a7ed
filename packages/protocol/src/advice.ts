/**
 * The SDK's advice that names its own options, for the programs that have other words for them. Each is tied to the
 * message's end, where no key stands.
 */
export const ADVICE = {
  secrecy: /or pass secrecy (\d+)\.$/,
  verify: /or set verify to (\d+)\.$/,
  id: /Repeat it with the id "[^"]*", and it takes effect exactly once\.$/,
} as const;
