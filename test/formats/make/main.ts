// Makes the samples of a release's format, with that release's own programs: npx tsx test/formats/make/main.ts 0.1.0
import { RELEASES } from '../../upgrade/releases.js';
import { writeSample } from '../samples.js';
import { makeCluster, makeConfigs } from './directories.js';
import { recordFrames } from './frames.js';
import { codeStripes } from './stripes.js';

const release = RELEASES.find(({ version }) => version === process.argv[2]);
if (!release) throw new Error(`Name a release: ${RELEASES.map(({ version }) => version).join(', ')}.`);
release.build();
writeSample(release.format, 'stripes', await codeStripes(release));
writeSample(release.format, 'configs', await makeConfigs(release));
writeSample(release.format, 'frames', await recordFrames(release));
writeSample(release.format, 'cluster', await makeCluster(release));
