// rdcds by itself. Name sections to run only those.
import { benchCompact } from './cluster/compact.js';
import { benchFrozenNode } from './cluster/frozen-node.js';
import { benchGrowth } from './cluster/growth.js';
import { benchExpiry, benchVersions } from './cluster/history.js';
import { benchIdle } from './cluster/idle.js';
import { benchBackup, benchKeeperIdle, benchKeeperRepair } from './cluster/keeper.js';
import { benchLargeFile } from './cluster/large-file.js';
import { benchSmallWrite } from './cluster/small-write.js';
import { benchSums } from './cluster/sums.js';
import { benchDegradedReads, benchThroughput, benchTls, benchVerifiedReads } from './cluster/throughput.js';
import { benchTraffic } from './cluster/traffic.js';
import { benchTrailCost, benchTrailQuery } from './cluster/trail.js';
import { benchKernel } from './coding/kernel.js';
import { benchVectorCoding } from './coding/vectors.js';
import { runSections } from './measure/sections.js';

const SECTIONS = new Map([
  ['kernel', benchKernel],
  ['vector-coding', benchVectorCoding],
  ['traffic', benchTraffic],
  ['throughput', benchThroughput],
  ['degraded', benchDegradedReads],
  ['verified', benchVerifiedReads],
  ['sums', benchSums],
  ['small-write', benchSmallWrite],
  ['large-file', benchLargeFile],
  ['compact', benchCompact],
  ['frozen-node', benchFrozenNode],
  ['idle', benchIdle],
  ['tls', benchTls],
  ['growth', benchGrowth],
  ['versions', benchVersions],
  ['expiry', benchExpiry],
  ['trail-cost', benchTrailCost],
  ['trail-query', benchTrailQuery],
  ['keeper-repair', benchKeeperRepair],
  ['keeper-idle', benchKeeperIdle],
  ['backup', benchBackup],
]);

await runSections(SECTIONS);
