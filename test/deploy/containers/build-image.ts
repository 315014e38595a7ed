import { docker, TEST_IMAGE } from './compose-project.js';

export async function setup(): Promise<void> {
  await docker(['compose', 'version']).catch((cause) => {
    throw new Error('These tests need Docker with Compose v2.', { cause });
  });
  // `.ci/run` builds it while other suites run.
  if (process.env.RDCDS_TEST_IMAGE_IS_BUILT) return;
  await docker(['build', '--file', 'deploy/Dockerfile', '--tag', TEST_IMAGE, '.']);
}
