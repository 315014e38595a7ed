// The `rdcds` command and its subcommands. Heavy modules are imported only by the commands that need them, so
// that it starts quickly.
import { Command, Option } from 'commander';
import manifest from '../../../package.json' with { type: 'json' };
import { addAccessCommands } from './commands/access.js';
import { addChangeCommands } from './commands/changes.js';
import { addCompletionCommands } from './commands/completion.js';
import { addConsoleCommand } from './commands/console.js';
import { addFolderCommands } from './commands/folders.js';
import { addGetCommand } from './commands/get.js';
import { addGroupCommands } from './commands/groups.js';
import { addHealingCommands } from './commands/healing.js';
import { addInitCommand } from './commands/init.js';
import { addKeyCommands } from './commands/keys.js';
import { addListingCommands } from './commands/listing.js';
import { addNodeCommands } from './commands/node.js';
import { addPlanCommand } from './commands/plan.js';
import { addRenewCommand } from './commands/renew.js';
import { addS3Commands } from './commands/s3.js';
import { addStatusCommand, addUpgradeCommand } from './commands/status.js';
import { addUpCommand } from './commands/up.js';
import { addVectorCommands } from './commands/vectors.js';
import { requireUnicodeArguments } from './terminal/arguments.js';
import { withoutId } from './terminal/failure.js';
import { printText } from './terminal/output.js';

export async function run(args: string[]): Promise<void> {
  requireUnicodeArguments(args);
  const program = new Command('rdcds')
    .description(manifest.description)
    .version(manifest.version)
    .enablePositionalOptions()
    // These belong to the commands, and are accepted ahead of one too.
    .addOption(new Option('--json').hideHelp())
    .addOption(new Option('--config <file>').hideHelp())
    .exitOverride()
    .configureOutput({ writeOut: printText, outputError: () => {} })
    .addHelpText('after', '\nStart with `rdcds up`. Each command has its own --help, with an example.');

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
  program.commandsGroup('S3:');
  addS3Commands(program);
  program.commandsGroup('Private sums:');
  addVectorCommands(program);
  program.commandsGroup('Keep it healthy:');
  addStatusCommand(program);
  addConsoleCommand(program);
  addHealingCommands(program);
  addUpgradeCommand(program);
  program.commandsGroup('Control access:');
  addAccessCommands(program);
  addRenewCommand(program);
  program.commandsGroup('Your shell:');
  addCompletionCommands(program);

  let takesId = false;
  program.hook('preAction', (_, command) => {
    takesId = command.options.some(({ long }) => long === '--id') && !command.getOptionValue('recursive');
  });
  await program.parseAsync(args, { from: 'user' }).catch((error: unknown) => {
    throw takesId ? error : withoutId(error);
  });
}
