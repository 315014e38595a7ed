import type { ComponentChildren, JSX } from 'preact';
import type { Access } from '../../messages.js';
import { type Action, rolesFor } from '../rights.js';
import { Icon } from './icon.js';
import { Text } from './text.js';

export function Notice({
  failure,
  children,
}: {
  failure: { message: string };
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <p class="notice bad" role="alert">
      <Icon name="warning" />
      <Text value={failure.message} />
      {children}
    </p>
  );
}

/** Stands in for a view that the role does not allow. */
export function NeedsRole(props: { access: Access | undefined; action: Action; toSee: string }): JSX.Element {
  return (
    <p class="card empty">
      This config has the role {props.access?.role}. To see {props.toSee} takes the role{' '}
      {rolesFor(props.action)}.
    </p>
  );
}
