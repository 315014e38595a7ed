import type { Stat } from '@rdcds/client';
import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Listing } from '../../messages.js';
import { counted, showBytes } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name, spelt } from '../parts/text.js';
import { type ListPlace, linkTo } from '../place.js';
import { server } from '../requests.js';
import { type Inspected, showTime } from './details.js';
import { Pages } from './pages.js';

export interface Actions {
  choose(stat: Stat): void;
  download(stat: Stat): void;
  /** `rename` and `delete` are absent if the role does not allow them. */
  rename?(stat: Stat): void;
  delete?(stat: Stat): void;
}

interface Props {
  place: ListPlace;
  showsDeleted: boolean;
  revision: number;
  inspected: Inspected | undefined;
  fullSecrecyAt(key: string): number;
  actions: Actions;
}

export function Entries(props: Props): JSX.Element {
  const { place, showsDeleted, revision, inspected } = props;
  const { folder, search, after } = place;
  const { value: listing, failure } = useAnswer(
    () => server.list({ prefix: folder + search, flat: search !== '', deleted: showsDeleted, after }),
    [search, showsDeleted, after, revision],
    untilAnswered,
  );
  // Newer stats that the details panel has fetched since this listing. The rows show them even after it closes.
  const learnt = useMemo(() => new Map<string, Stat | null>(), [listing]);
  if (inspected?.stat !== undefined) learnt.set(inspected.key, inspected.stat);
  if (failure) return <Notice failure={failure} />;
  if (!listing) return <p class="empty">Listing…</p>;
  const entries = listing.entries.flatMap((entry) =>
    'key' in entry && learnt.has(entry.key)
      ? (learnt.get(entry.key) ?? (isDeleted(entry) ? entry : []))
      : entry,
  );
  return (
    <>
      {entries.length === 0 ? (
        <p class="empty">{search ? 'No key starts with that.' : 'Nothing is stored here.'}</p>
      ) : (
        <Table entries={entries} {...props} />
      )}
      <Pages view="objects" place={place} next={listing.next} />
    </>
  );
}

function isDeleted(stat: Stat): boolean {
  return 'deleteMarker' in stat && stat.deleteMarker === true;
}

function Table(props: Pick<Listing, 'entries'> & Props): JSX.Element {
  const { entries, place, inspected, fullSecrecyAt, actions } = props;
  // A key that equals the folder itself is shown in full.
  const nameOf = (key: string): string => key.slice(place.folder.length) || key;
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
                <a class="name" href={linkTo('objects', { folder: prefix })}>
                  <Icon name="folder" />
                  <Name value={nameOf(prefix)} />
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
              isChosen={stat.key === inspected?.key}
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
  if (isDeleted(stat)) {
    return (
      <tr class={isChosen ? 'chosen' : ''}>
        <td colSpan={2}>
          <button type="button" class="name" aria-expanded={isChosen} onClick={() => actions.choose(stat)}>
            <Icon name="restore" />
            <span>
              <Name value={name} /> <span class="badge">Deleted</span>
            </span>
          </button>
        </td>
        <td class="optional" />
        <td class="optional">{showTime(stat.modified)}</td>
        <td />
      </tr>
    );
  }
  return (
    <tr class={isChosen ? 'chosen' : ''}>
      <td>
        <button type="button" class="name" aria-expanded={isChosen} onClick={() => actions.choose(stat)}>
          <Icon name={isVector ? 'vector' : 'file'} />
          <span>
            <Name value={name} />{' '}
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
          <IconButton
            name="download"
            label={`Download ${spelt(name)}`}
            onClick={() => actions.download(stat)}
          />
        )}
        {actions.rename && (
          <IconButton name="rename" label={`Rename ${spelt(name)}`} onClick={() => actions.rename?.(stat)} />
        )}
        {actions.delete && (
          <IconButton name="delete" label={`Delete ${spelt(name)}`} onClick={() => actions.delete?.(stat)} />
        )}
      </td>
    </tr>
  );
}
