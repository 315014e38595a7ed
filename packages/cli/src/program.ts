// The `rdcds` command and its subcommands. Heavy modules are imported only by the commands that need them, so
// that it starts quickly.

import { Command, Option } from 'commander';
import manifest from '../../../package.json' with { type: 'json' };
import { addAccessCommands } from './commands/access.js';
import { addAuditCommand } from './commands/audit.js';
import { addBackupCommand } from './commands/backup.js';
import { addBucketCommand } from './commands/bucket.js';
import { addChangeCommands } from './commands/changes.js';
import { addAcceptTimeCommand } from './commands/clock-jump.js';
import { addCompletionCommands } from './commands/completion.js';
import { addConsoleCommand } from './commands/console.js';
import { addCredentialsCommand } from './commands/credentials.js';
import { paragraph } from './commands/definition.js';
import { addFolderCommands } from './commands/folders.js';
import { addGetCommand } from './commands/get.js';
import { addGroupCommands } from './commands/groups/commands.js';
import { CONVENTIONS } from './commands/help-text.js';
import { addInitCommand } from './commands/init.js';
import { addKeepCommand } from './commands/keep.js';
import { addKeyCommands } from './commands/keys.js';
import { addListingCommands } from './commands/listing.js';
import { addNodeCommands } from './commands/node.js';
import { addPlanCommand } from './commands/plan.js';
import { addRenewCommand } from './commands/renew.js';
import { addRestoreCommand } from './commands/restore.js';
import { addS3Commands } from './commands/s3.js';
import { addStatusCommand, addUpgradeCommand } from './commands/status.js';
import { addUpCommand } from './commands/up.js';
import { addUpkeepCommands } from './commands/upkeep.js';
import { addVectorCommands } from './commands/vectors.js';
import { addWhoamiCommand } from './commands/whoami.js';
import { requireUnicodeArguments } from './terminal/arguments.js';
import { withoutId } from './terminal/failure.js';
import { refuseDroppedOptions } from './terminal/options.js';
import { printText } from './terminal/output.js';

export function createProgram(): Command {
  const program = new Command('rdcds')
    .description(manifest.description)
    .version(manifest.version)
    .enablePositionalOptions()
    // These two options belong to the commands, but may also be typed before a command's name.
    .addOption(new Option('--json').hideHelp())
    .addOption(new Option('--config <file>').hideHelp())
    .exitOverride()
    .configureOutput({ writeOut: printText, outputError: () => {} })
    .addHelpText('after', () =>
      [...CONVENTIONS, 'Start with `rdcds up`. Each command has its own --help, with an example.']
        .map(paragraph)
        .join('\n'),
    );

  program.commandsGroup('Run a cluster:');
  addUpCommand(program);
  addPlanCommand(program);
  addInitCommand(program);
  addNodeCommands(program);
  addGroupCommands(program);
  program.commandsGroup('Objects:');
  addGetCommand(program);
  addChangeCommands(program);
  addKeyCommands(program);
  addListingCommands(program);
  program.commandsGroup('Folders:');
  addFolderCommands(program);
  program.commandsGroup('History:');
  addBucketCommand(program);
  addRestoreCommand(program);
  addAcceptTimeCommand(program);
  program.commandsGroup('S3:');
  addS3Commands(program);
  program.commandsGroup('Private sums:');
  addVectorCommands(program);
  program.commandsGroup('Keep it healthy:');
  addStatusCommand(program);
  addConsoleCommand(program);
  addKeepCommand(program);
  addUpkeepCommands(program);
  addBackupCommand(program);
  addUpgradeCommand(program);
  program.commandsGroup('Control access:');
  addWhoamiCommand(program);
  addAccessCommands(program);
  addCredentialsCommand(program);
  addAuditCommand(program);
  addRenewCommand(program);
  program.commandsGroup('Your shell:');
  addCompletionCommands(program);
  refuseDroppedOptions(program);
  return program;
}

export async function run(args: string[]): Promise<void> {
  requireUnicodeArguments(args);
  const program = createProgram();
  let takesId = false;
  program.hook('preAction', (_, command) => {
    takesId =
      command.options.some(({ long }) => long === '--id') &&
      !command.getOptionValue('recursive') &&
      !command.getOptionValue('versions');
  });
  await program.parseAsync(args, { from: 'user' }).catch((error: unknown) => {
    throw takesId ? error : withoutId(error);
  });
}
