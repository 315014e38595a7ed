// Some errors come with advice that each program must put in its own words: the SDK has an option where the command
// has a flag and the gateway a setting. So an error names its advice, and whoever shows the error words it.
import type { ErrorDetails } from './error-details.js';
import { quote } from './text.js';

export type Advice =
  | 'lowerSecrecy'
  | 'lowerVerify'
  | 'repeatWithId'
  | 'useStream'
  | 'copyInstead'
  | 'allowEmpty'
  | 'startCluster'
  | 'startGroup';

/** A sentence for each kind of advice. Where one is left out, the SDK's is used. An empty one gives no advice. */
export type Wording = Partial<Record<Advice, (facts: ErrorDetails & { id: string | undefined }) => string>>;

export const SDK_WORDING: Required<Wording> = {
  lowerSecrecy: ({ possibleSecrecy }) => `Or pass secrecy ${possibleSecrecy}.`,
  lowerVerify: ({ possibleVerify }) => `Or set verify to ${possibleVerify}.`,
  repeatWithId: ({ id = '' }) => `Repeat it with the id ${quote(id)}, and it takes effect exactly once.`,
  useStream: () => 'Use getStream, or a range.',
  copyInstead: () => 'Copy it, and delete it.',
  allowEmpty: () => 'If you mean that, pass allowEmpty.',
  startCluster: () =>
    'No node is running at the addresses in this config. Start the cluster, as with `rdcds up`, or use its own config.',
  startGroup: () =>
    'None of its nodes is running. Start them, or if it has been drained, take it out of this config with `rdcds group remove`.',
};
