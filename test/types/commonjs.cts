import Keyv from 'keyv';
import { open } from 'riddledb';
import { createKeyv, KeyvRiddle } from 'riddledb/keyv';
import imported, { type RiddleDriverOptions } from 'riddledb/unstorage';
import { createStorage } from 'unstorage';

import required = require('riddledb/unstorage');

const options: RiddleDriverOptions = { path: 'dir' };
createStorage({ driver: imported(options) });
createStorage({ driver: required(options) });
// @ts-expect-error: a misspelt option
required({ pth: 'dir' });

export const keyvs: Keyv[] = [createKeyv('dir'), new Keyv(new KeyvRiddle('dir'))];
export const text: string | undefined = open('dir', { encoding: 'string' }).get('a');
