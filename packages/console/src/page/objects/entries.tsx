import type { Stat } from '@rdcds/client';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Listing } from '../../messages.js';
import { counted, showBytes } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Text } from '../parts/text.js';
import { linkTo } from '../place.js';
import { server } from '../requests.js';
import { showTime } from './details.js';

export interface Actions {
  choose(stat: Stat): void;
  download(stat: Stat): void;
  /** Left out where the role does not allow it, like `delete`. */
  rename?(stat: Stat): void;
  delete?(stat: Stat): void;
}

interface Props {
  folder: string;
  /** With one, all keys that go on with it are listed, from the folders below too. */
  search: string;
  revision: number;
  chosen: string | undefined;
  fullSecrecyAt(key: string): number;
  actions: Actions;
}

export function Entries({ folder, search, revision, chosen, fullSecrecyAt, actions }: Props): JSX.Element {
  // Where each page after the first began, so that one page is held however many keys there are.
  const [turned, setTurned] = useState({ search, afters: [] as string[] });
  const afters = turned.search === search ? turned.afters : [];
  const after = afters.at(-1);
  const { value: listing, failure } = useAnswer(
    () => server.list(folder + search, search !== '', after),
    [search, after, revision],
    untilAnswered,
  );
  if (failure) return <Notice failure={failure} />;
  if (!listing) return <p class="empty">Listing…</p>;
  const { entries, next } = listing;
  return (
    <>
      {entries.length === 0 ? (
        <p class="empty">{search ? 'No key starts with that.' : 'Nothing is stored here.'}</p>
      ) : (
        <Table
          entries={entries}
          folder={folder}
          chosen={chosen}
          fullSecrecyAt={fullSecrecyAt}
          actions={actions}
        />
      )}
      {(next !== null || after !== undefined) && (
        <nav class="pages" aria-label="Pages">
          <button
            type="button"
            disabled={after === undefined}
            onClick={() => setTurned({ search, afters: afters.slice(0, -1) })}
          >
            Previous
          </button>
          Page {afters.length + 1}
          <button
            type="button"
            disabled={next === null}
            onClick={() =>
              next !== null && next !== after && setTurned({ search, afters: [...afters, next] })
            }
          >
            Next
          </button>
        </nav>
      )}
    </>
  );
}

function Table(props: Pick<Listing, 'entries'> & Omit<Props, 'search' | 'revision'>): JSX.Element {
  const { entries, folder, chosen, fullSecrecyAt, actions } = props;
  // A key may be its folder's own name.
  const nameOf = (key: string): string => key.slice(folder.length) || key;
  return (
    <table class="entries">
      <thead>
        <tr>
          <th scope="col">Name</th>
          <th scope="col" class="number">
            Size
          </th>
          <th scope="col" class="number optional">
            Secrecy
          </th>
          <th scope="col" class="optional">
            Modified
          </th>
          <th scope="col" aria-label="Actions" />
        </tr>
      </thead>
      <tbody>
        {entries
          .filter((entry) => 'prefix' in entry)
          .map(({ prefix }) => (
            <tr key={`folder ${prefix}`}>
              <td colSpan={5}>
                <a class="name" href={linkTo('objects', prefix)}>
                  <Icon name="folder" />
                  <Text value={nameOf(prefix)} />
                </a>
              </td>
            </tr>
          ))}
        {entries
          .filter((entry) => 'key' in entry)
          .map((stat) => (
            <Row
              key={`key ${stat.key}`}
              stat={stat}
              name={nameOf(stat.key)}
              isChosen={stat.key === chosen}
              fullSecrecy={fullSecrecyAt(stat.key)}
              actions={actions}
            />
          ))}
      </tbody>
    </table>
  );
}

function Row(props: {
  stat: Stat;
  name: string;
  isChosen: boolean;
  fullSecrecy: number;
  actions: Actions;
}): JSX.Element {
  const { stat, name, isChosen, fullSecrecy, actions } = props;
  const shortfall = stat.secrecy < fullSecrecy && `${stat.secrecy} of ${fullSecrecy}`;
  const isVector = stat.type === 'vector';
  return (
    <tr class={isChosen ? 'chosen' : ''}>
      <td>
        <button type="button" class="name" aria-expanded={isChosen} onClick={() => actions.choose(stat)}>
          <Icon name={isVector ? 'vector' : 'file'} />
          <span>
            <Text value={name} />{' '}
            {isVector && <span class="badge accent">{counted(stat.contributions ?? 0, 'contribution')}</span>}
            {stat.compact && <span class="badge">Compact</span>}{' '}
            {shortfall && <span class="badge warn narrow">Secrecy {shortfall}</span>}
          </span>
        </button>
      </td>
      <td class="number">{showBytes(stat.size)}</td>
      <td class="number optional">
        {shortfall ? (
          <span class="badge warn" title="Below full secrecy">
            {shortfall}
          </span>
        ) : (
          stat.secrecy
        )}
      </td>
      <td class="optional">{showTime(stat.modified)}</td>
      <td class="actions">
        {!isVector && (
          <IconButton name="download" label={`Download ${name}`} onClick={() => actions.download(stat)} />
        )}
        {actions.rename && (
          <IconButton name="rename" label={`Rename ${name}`} onClick={() => actions.rename?.(stat)} />
        )}
        {actions.delete && (
          <IconButton name="delete" label={`Delete ${name}`} onClick={() => actions.delete?.(stat)} />
        )}
      </td>
    </tr>
  );
}
