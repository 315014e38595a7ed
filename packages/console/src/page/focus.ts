// A control that removes itself, as a row's Delete does, would leave the keyboard's focus on nothing.

interface Place {
  element: Element;
  section: HTMLElement | null;
  rowIndex: number | undefined;
}

/** Whenever the focused element is removed, this moves the focus to the nearest row, section or heading. */
export function keepFocus(): void {
  let place: Place | undefined;
  document.addEventListener('focusin', ({ target: element }) => {
    if (element instanceof Element)
      place = {
        element,
        section: element.closest('section'),
        rowIndex: element.closest('tr')?.sectionRowIndex,
      };
  });
  new MutationObserver(() => {
    if (!place || place.element.isConnected || document.activeElement !== document.body) return;
    const nearest = nearestElementTo(place);
    if (nearest && nearest.tabIndex < 0) nearest.tabIndex = -1;
    nearest?.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}

function nearestElementTo({ section, rowIndex }: Place): HTMLElement | null {
  if (!section?.isConnected) return document.querySelector('main h1') ?? document.querySelector('main');
  if (rowIndex === undefined) return section;
  const rows = section.querySelectorAll('tbody tr');
  return rows[Math.min(rowIndex, rows.length - 1)]?.querySelector('a, button') ?? section;
}
