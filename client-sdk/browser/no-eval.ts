import * as z from 'zod';

// Must run before any schema is made. Otherwise zod tries `new Function`, which a strict CSP reports as a violation.
z.config({ jitless: true });
