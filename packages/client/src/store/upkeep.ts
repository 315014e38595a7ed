import { RdcdsError } from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { Store } from '../api/store.js';
import { backUp, deleteBackup, listBackups } from '../groups/backups.js';
import { keepAll } from '../groups/keeping.js';
import { acrossGroups, statusOfAll } from '../groups/reports.js';
import type { Router } from '../groups/router.js';
import { audit } from '../groups/trail.js';
import { refresh } from '../upkeep/refresh.js';
import { refreshAll } from '../upkeep/refresh-all.js';
import { repair } from '../upkeep/repair.js';
import { scrub } from '../upkeep/scrub.js';
import { upgrade } from '../upkeep/upgrade.js';
import { whoami } from '../upkeep/whoami.js';

type UpkeepMethods = Pick<
  Store,
  | 'status'
  | 'whoami'
  | 'audit'
  | 'repair'
  | 'scrub'
  | 'refresh'
  | 'keep'
  | 'backup'
  | 'listBackups'
  | 'deleteBackup'
  | 'upgrade'
>;

export function upkeepMethods(router: Router): UpkeepMethods {
  return {
    status: () => statusOfAll(router),
    // All groups have the same credentials, so the first that answers will do.
    whoami: () =>
      Promise.any(router.groups.map(({ client }) => whoami(client.cluster))).catch(
        ({ errors }: AggregateError) => {
          throw errors[0];
        },
      ),
    async *audit(options = {}) {
      checkArguments({ audit: options });
      yield* audit(router, options);
    },
    async repair(options = {}) {
      checkArguments({ repair: options });
      if (options.node !== undefined && options.group === undefined && router.groups.length > 1)
        throw new RdcdsError(
          'INVALID_ARGUMENT',
          `Each group numbers its own nodes. Name the group of node ${options.node} too.`,
        );
      return acrossGroups(router, options, repair);
    },
    async scrub(options = {}) {
      checkArguments({ maintenance: options });
      return acrossGroups(router, options, scrub);
    },
    async refresh(options = {}) {
      checkArguments({ refresh: options });
      return acrossGroups(router, options, options.all ? refreshAll : refresh);
    },
    async keep(options = {}) {
      checkArguments({ keep: options });
      return keepAll(router, options);
    },
    async backup(name, options = {}) {
      checkArguments({ backup: name, backupOptions: options });
      return backUp(router, name, options);
    },
    listBackups: () => listBackups(router),
    async deleteBackup(name) {
      checkArguments({ backup: name });
      return deleteBackup(router, name);
    },
    upgrade: () => acrossGroups(router, {}, ({ cluster, catalog }) => upgrade(cluster, catalog)),
  };
}
