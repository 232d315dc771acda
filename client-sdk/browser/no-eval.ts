import * as z from 'zod';

// Before any schema is made: zod would try `new Function`, which a strict page reports as a breach of its policy.
z.config({ jitless: true });
