// Two clusters run side by side, one with ten times the keys, and are listed in turn.
import { eventually } from '../../test/harness/eventually.js';
import { runEach, runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate } from '../measure/samples.js';
import { type GatewaySubject, scaled, withGateway } from './subject.js';

const FEW = scaled(10_000);
const MANY = 10 * FEW;
const PREFIXES = Array.from({ length: 10 }, (_, index) => `folder-${index}/`);
const PUTS_IN_FLIGHT = 256;
const ROUNDS = 9;
const TURN_SECONDS = 1;

/** Puts empty objects through the SDK, which is quickest. A listing reads no share, so their size does not matter. */
function fill({ store, bucket }: GatewaySubject, keys: number): Promise<void> {
  return runEach(PUTS_IN_FLIGHT, keys, (index) =>
    eventually(() => store.put(`${bucket.name}/${PREFIXES[index % PREFIXES.length]}${index}`, '')),
  );
}

async function listingMs({ bucket }: GatewaySubject): Promise<number> {
  const { perSecond } = await runLoad(1, TURN_SECONDS, async () => {
    const page = await bucket.client.listObjectsV2({ Bucket: bucket.name, Delimiter: '/' });
    const listed = page.CommonPrefixes?.map(({ Prefix }) => Prefix).join();
    if (page.IsTruncated || listed !== PREFIXES.join()) throw new Error(`the listing has ${listed}`);
  });
  return 1000 / perSecond;
}

export function benchListing(): Promise<void> {
  return withGateway((small) =>
    withGateway(async (large) => {
      await fill(large, MANY);
      await fill(small, FEW);
      const { few, many } = await alternate(ROUNDS, {
        few: () => listingMs(small),
        many: () => listingMs(large),
      });
      printHeading(`ListObjectsV2 by delimiter, of ${PREFIXES.length} prefixes, ms`);
      printFigure(`over ${FEW} keys`, few);
      printFigure(`over ${MANY} keys`, many);
      printFigure('ratio', many.median / few.median);
    }),
  );
}
