import { usersFolder } from './manual.js';
import { testTutorials } from './tutorials.js';

testTutorials(usersFolder);
