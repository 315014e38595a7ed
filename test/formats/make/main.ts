// Writes the samples of this tree's format, once it is released: npm run build && npx tsx test/formats/make/main.ts
import { LATEST_FORMAT } from '@rdcds/protocol';
import { writeSample } from '../samples.js';
import { makeConfigs, makeStore } from './directories.js';
import { recordFrames } from './frames.js';
import { codeStripes } from './stripes.js';

const [first, second] = await makeStore();
writeSample(LATEST_FORMAT, 'cluster', first);
writeSample(LATEST_FORMAT, 'second-group', second);
writeSample(LATEST_FORMAT, 'stripes', codeStripes());
writeSample(LATEST_FORMAT, 'configs', await makeConfigs());
writeSample(LATEST_FORMAT, 'frames', await recordFrames());
