import { describe, expect, test } from 'vitest';
import { decode, decodeWithNotes } from './vector-input.js';

/** Every table here is for a vector of length 3, and " / " is a line break. */
const file = (table) => `${table.replaceAll(' / ', '\n')}\n`;
const read = (table, options = {}) => decodeWithNotes(file(table), 3, options);
const silently = (...values) => ({ values, notes: [] });

describe('a header with a name for each column settles the separator', () => {
  test.each([
    'id,count / 1,120 / 2,340 / 3,45',
    'id count / 1 120 / 2 340 / 3 450',
    '# id,count / 1,120 / 2,340 / 3,45',
  ])('%s has two columns, so one must be named', (table) =>
    expect(read(table)).rejects.toThrow(/2 columns: name one with --column/),
  );

  test('the flags that the refusal names settle it either way', async () => {
    const table = 'id,count / 1,120 / 2,340 / 3,45';
    expect(await read(table, { column: 'count' })).toEqual(silently(120, 340, 45));
    expect(await read(table, { separator: 'none' })).toEqual(silently(1.12, 2.34, 3.45));
  });

  test('a phrase heads one column', async () => {
    expect((await read('Weight, kg / 1,5 / 2,5 / 3,5')).values).toEqual([1.5, 2.5, 3.5]);
    expect((await read('Net sales / 1 200 / 2 300 / 3 400')).values).toEqual([1200, 2300, 3400]);
  });

  test.each(['Wert / 1,5 / 2 / 3,5', 'Wert / 2 / 1,5 / 3,5'])(
    '%s keeps its decimal commas by heading',
    async (table) => {
      expect((await read(table, { column: 'Wert' })).values.sort()).toEqual([1.5, 2, 3.5]);
    },
  );
});

describe('a number that is both a heading and a position', () => {
  const table = ',0,1,2 / 0,1.5,2.5,3.5 / 1,4.5,5.5,6.5 / 2,7.5,8.5,9.5';

  test.each(['1', '2'])('is refused as --column %s', (column) =>
    expect(read(table, { column })).rejects.toThrow(
      `${column} is both a heading and a position. Pass --heading ${column} or --position ${column}.`,
    ),
  );

  test('is settled by --heading or --position', async () => {
    expect(await read(table, { heading: '1' })).toEqual(silently(2.5, 5.5, 8.5));
    expect(await read(table, { position: 1 })).toEqual(silently(0, 1, 2));
    expect(await read(table, { position: 2 })).toEqual(silently(1.5, 4.5, 7.5));
  });

  test('needs no flag where it can be only one of them', async () => {
    expect(await read(table, { column: '0' })).toEqual(silently(1.5, 4.5, 7.5));
    expect(await read(table, { column: '4' })).toEqual(silently(3.5, 6.5, 9.5));
    expect(await read('site,2023,2024 / a,1,2 / b,3,4 / c,5,6', { column: '2024' })).toEqual(
      silently(2, 4, 6),
    );
    expect(await read('a,1,2 / b,3,4 / c,5,6', { column: '2' })).toEqual(silently(1, 3, 5));
  });
});

test('a reading that the length chose comes with a note, until --separator confirms it', async () => {
  const table = '1 200 / 2 300 / 3 400';
  expect(await read(table)).toEqual({
    values: [1200, 2300, 3400],
    notes: [
      expect.stringMatching(/one number a line, not spaces.*length.*1200, 2300, 3400.*--separator none/),
    ],
  });
  expect(await decodeWithNotes(file(table), 6)).toEqual({
    values: [1, 200, 2, 300, 3, 400],
    notes: [expect.stringMatching(/spaces between numbers, not one number a line.*--separator space/)],
  });
  expect(await read(table, { separator: 'none' })).toEqual(silently(1200, 2300, 3400));
  expect(await read('1, 2, 3')).toEqual(silently(1, 2, 3));
});

test.each(['late; estimated', 'late; 7', 'a|b', 'x\t9', 'kWh', '"two\nlines; 4"'])(
  'a remark of %j does not change the dialect',
  async (remark) => {
    const table = `site,kWh,note / a,1,ok / b,3,ok / c,5,${remark}`;
    expect(await read(table, { column: 'kWh' })).toEqual(silently(1, 3, 5));
    expect(await read(table, { column: '2' })).toEqual(silently(1, 3, 5));
  },
);

test('a last row that would be all numbers under another separator does not outvote the rest', async () => {
  expect(await read('kWh,note / 1,ok / 3,ok / 5,1; 2', { column: '1' })).toEqual(silently(1, 3, 5));
});

describe('a last row of totals', () => {
  test.each([
    ['site,kWh / a,1 / b,3 / c,5 / Total,9', { column: 'kWh' }, 5],
    ['a,1 / b,3 / c,5 / Total,9 / , / ', { column: '2' }, 4],
    ['1 / 3 / 5 / Total,9', {}, 4],
    ['1;3;5 / Total,9', {}, 2],
  ])('in %s is named, with the flag that leaves it out', async (table, options, line) => {
    const { message } = await read(table, options).catch((error) => error);
    expect(message).toContain(`To leave out line ${line}, "Total,9", pass --skip-last 1.`);
    expect(message).not.toContain('--skip ');
    expect(await read(table, { ...options, skipLast: 1 })).toEqual(silently(1, 3, 5));
  });

  test('gets a warning if it happens to fill the vector', async () => {
    const { notes } = await read('a,1 / b,3 / Total,4', { column: '2' });
    expect(notes).toEqual([expect.stringMatching(/line 3 .*"Total,4", looks like a total/)]);
  });
});

describe('what other programs write is read', () => {
  const savetxt = [
    '1.000000000000000000e+01 1.500000000000000000e+00',
    '2.000000000000000000e+01 -2.250000000000000000e+00',
    '3.000000000000000000e+01 1.000000000000000000e+03',
  ].join(' / ');
  const kWh = { column: 'kWh' };
  test.each([
    ['numpy.savetxt', savetxt, { column: '2' }],
    ['numpy.savetxt with a header', `# a kWh / ${savetxt}`, kWh],
    ['numpy.savetxt with a comment', `# 5 runs / ${savetxt}`, { column: '2' }],
    ['numpy.savetxt with commas', '# kWh,b / 1.5,1 / -2.25,2 / 1000,3', kWh],
    ['Series.to_csv', ',0 / 0,1.5 / 1,-2.25 / 2,1000.0', { skipColumns: 1 }],
    ['DataFrame.to_csv', ',site,kWh / 0,a,1.5 / 1,"Oslo, N",-2.25 / 2,"c ""x""",1000.0', kWh],
    ['write.csv', '"","x" / "1",1.5 / "2",-2.25 / "3",1000', { column: 'x' }],
    ['write.csv2', '"";"kWh" / "1";1,5 / "2";-2,25 / "3";1000', kWh],
    ['write.table', '"site" "kWh" / "1" "a" 1.5 / "2" "Oslo, N" -2.25 / "3" "c" 1000', kWh],
    ['write.table with commas', '"kWh","n" / "1",1.5,7 / "2",-2.25,8 / "3",1000,9', kWh],
    ["R's write", '1.5 -2.25 / 1000', {}],
  ])('%s', async (_, table, options) =>
    expect(await read(table, options)).toEqual(silently(1.5, -2.25, 1000)),
  );
});

describe('what would give the wrong numbers is refused with its flag', () => {
  test.each([
    [',0 / 0,15 / 1,25', {}, /row labels.*--skip-columns 1/],
    ['"x" / "1" 1.5 / "2" 2.5 / "3" 3.5', {}, /row labels.*--skip-columns 1/],
    ['0 / 1.5 / 2.5 / 3.5', {}, /If line 1 is a header, pass --skip 1/],
    ['site,kWh / a,1 / b,3 / c,5', {}, /no row that starts with a number.*--column/],
    ['kWh\tn / 1\t1.5\t7 / 2\t2.5\t8 / 3\t3.5\t9', { column: 'kWh' }, /does not line up.*--position/],
    ['site name kWh n / a 1 7 / b 2 8 / c 3 9', { column: 'kWh' }, /does not line up.*--position/],
    ['kWh,kWh / 1,2 / 3,4 / 5,6', { column: 'kWh' }, /several columns are named "kWh".*--position/],
    ['site,kWh / a,1', { column: 'kW' }, /heading "kW".*"site", "kWh"/],
    ['n,kWh / a,9 / n,kWh / a,1 / b,3 / c,5', { column: 'kWh' }, /line 3: "kWh" is not a number/],
    ['n,kWh / -,unit / a,1 / b,3 / c,5', { column: 'kWh' }, /pass --skip 2 --position 2/],
    ['n,kWh / a,NaN / b,3 / c,5', { column: 'kWh' }, /line 2: "NaN" is not a number\.$/],
    ['1, 2 / 3 / 4 / 5', {}, /5 numbers/],
  ])('%s', (table, options, message) => expect(read(table, options)).rejects.toThrow(message));
});

test('a decimal mark that shows only far down holds for the whole table', async () => {
  const top = '7\n'.repeat(100_000);
  expect((await decode(`1,250\n${top}2,5\n`, 100_002)).filter((value) => value !== 7)).toEqual([1.25, 2.5]);
  await expect(decode(`1.250\n${top}2,5\n`, 100_002)).rejects.toThrow(/line 1: "1.250" may be thousands/);
});

describe('a NaN, which pandas writes as an empty cell', () => {
  test.each([
    ['0 / 1.5 / "" / 2.5', {}, 3],
    ['0 / 1.5 / 2.5 / ""', {}, 4],
    ['0,1 / 1.5,2 / , / 3,4', { position: 1 }, 3],
    [',x / 0, / 1,1.5 / 2,2.5 / 3,3.5', { skipColumns: 1 }, 2],
    [',x / 0, / 1,1.5 / 2,2.5 / 3,3.5', { position: 2 }, 2],
  ])('is refused in %s, though the count would fit without it', (table, options, line) =>
    expect(read(table, options)).rejects.toThrow(`line ${line}: an empty cell is not a number`),
  );

  test('gets a warning where it may as well be a spacer', async () => {
    const notes = ['Warning: line 3 of File has only empty cells, and is skipped.'];
    expect(await read('x / 1.5 / "" / 2.5 / 3.5')).toEqual({ values: [1.5, 2.5, 3.5], notes });
    expect(await read('x / 1.5 /  / 2.5 / 3.5 / ""')).toEqual(silently(1.5, 2.5, 3.5));
  });
});
