import { loadSimulator } from '../test/simulation/load.js';

const { main } = await loadSimulator();
process.exitCode = await main(process.argv);
