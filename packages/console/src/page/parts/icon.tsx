import type { JSX } from 'preact';

/** Strokes on a grid of 16. */
const PATHS = {
  staircase: 'M2 14V2h4v4h4v4h4v4z',
  folder: 'M2 3.5h4l1.5 2H14v7H2z',
  file: 'M3.5 2H9l3.5 3.5V14h-9zM9 2v3.5h3.5',
  vector: 'M1.5 9.5l3-5 3.5 8 3.5-9 3 4.5',
  upload: 'M8 10.5V2.5M5 5.5l3-3 3 3M2.5 10.5v3h11v-3',
  download: 'M8 2.5v8M5 7.5l3 3 3-3M2.5 10.5v3h11v-3',
  rename: 'M2.5 13.5l.7-3.2L11 2.5 13.5 5l-7.8 7.8zM9.5 4l2.5 2.5',
  delete: 'M2.5 4.5h11M6 4.5v-2h4v2M4 4.5l.6 9h6.8l.6-9',
  search: 'M7 2.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM10.5 10.5l3.5 3.5',
  reload: 'M13.5 8a5.5 5.5 0 11-1.8-4.1M12.5 1.5v3h-3',
  restore: 'M2.5 8a5.5 5.5 0 101.8-4.1M3.5 1.5v3h3M8 5.5V8l2 1.5',
  close: 'M4 4l8 8M12 4l-8 8',
  check: 'M3 8.5l3.5 3.5L13 4.5',
  warning: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.01',
  info: 'M8 1.75a6.25 6.25 0 100 12.5 6.25 6.25 0 000-12.5zM8 7.5V11M8 5v.01',
  plus: 'M8 3v10M3 8h10',
  minus: 'M3 8h10',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function IconButton(props: { name: IconName; label: string; onClick(): void }): JSX.Element {
  return (
    <button type="button" class="plain" aria-label={props.label} title={props.label} onClick={props.onClick}>
      <Icon name={props.name} />
    </button>
  );
}
