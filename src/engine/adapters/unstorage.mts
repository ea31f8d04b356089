import type { Driver } from 'unstorage';
import type { Store } from '../types.js';
import { type RiddleDriverOptions, riddleDriver } from './unstorage-driver.js';

export type { RiddleDriverOptions };

/** An unstorage driver, typed by the declarations that unstorage gives ES modules. */
const driver: (options: RiddleDriverOptions | string) => Driver<RiddleDriverOptions, Store> = riddleDriver;

export default driver;
