/** The files of the CSV workloads: orders, each of which names one customer. */
import { closeSync, fdatasyncSync, openSync, writeFileSync } from 'node:fs';
import { scramble } from './keys';

const CITIES = ['Lagos', 'Lima', 'Osaka', 'Tallinn', 'Vancouver', 'Marrakesh', 'Wellington'];
const STATES = ['new', 'paid', 'shipped', 'returned'];

function writeRows(path: string, header: string, count: number, rowOf: (row: number) => string): void {
  const fd = openSync(path, 'w');
  let text = `${header}\n`;
  for (let row = 0; row < count; row++) {
    text += `${rowOf(row)}\n`;
    if (text.length < 1 << 16) continue;
    writeFileSync(fd, text);
    text = '';
  }
  writeFileSync(fd, text);
  // Otherwise the write-back would fall into someone's run.
  fdatasyncSync(fd);
  closeSync(fd);
}

function customerId(customer: number): string {
  return `C${scramble(customer).toString(36)}`;
}

export function writeCustomers(path: string, count: number): void {
  writeRows(path, 'customer,name,city,since', count, (row) => {
    const mixed = scramble(row + 1);
    // One name in ten needs quotes.
    const name = mixed % 10 === 0 ? `"Company ${row}, Ltd"` : `Company ${row}`;
    return `${customerId(row)},${name},${CITIES[mixed % CITIES.length]},${1990 + (mixed % 35)}`;
  });
}

export function writeOrders(path: string, count: number, customers: number): void {
  writeRows(path, 'order_id,customer,amount,day,state', count, (row) => {
    const mixed = scramble(row);
    const day = `2024-0${1 + (mixed % 9)}-${10 + (mixed % 19)}`;
    return `${row},${customerId(mixed % customers)},${mixed % 997}.${10 + (mixed % 89)},${day},${STATES[mixed >>> 30]}`;
  });
}
