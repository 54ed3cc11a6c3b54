-- A stored matrix's encodings get rows of their own, and parties are bound to an encoding instead of to the matrix.

CREATE TABLE encodings (
    id        TEXT PRIMARY KEY,
    matrix_id TEXT NOT NULL REFERENCES matrices (id) ON DELETE CASCADE,
    plan      TEXT NOT NULL,  -- JSON
    shares    TEXT NOT NULL,  -- JSON: where A's side of each share is
    secrets   TEXT NOT NULL,  -- JSON: where the key is, in the same blob
    sealed    BIGINT NOT NULL -- 1 if it is older than a restore
);
CREATE INDEX encodings_by_matrix ON encodings (matrix_id);
INSERT INTO encodings (id, matrix_id, plan, shares, secrets, sealed)
    SELECT id, id, plan, shares, secrets, sealed FROM matrices;

-- Rows are never updated, and last as long as their encoding.
CREATE TABLE bindings (
    encoding_id TEXT NOT NULL REFERENCES encodings (id) ON DELETE CASCADE,
    worker_id   TEXT NOT NULL REFERENCES workers (id),
    share       BIGINT NOT NULL,
    -- Privacy rests on this: a party gets one share of an encoding, ever.
    CONSTRAINT one_share_of_an_encoding_for_each_party PRIMARY KEY (encoding_id, worker_id)
);
INSERT INTO bindings (encoding_id, worker_id, share) SELECT matrix_id, worker_id, share FROM holders;
DROP TABLE holders;

-- The encoding that serves the matrix's products.
ALTER TABLE matrices ADD COLUMN encoding_id TEXT NOT NULL DEFAULT '';
UPDATE matrices SET encoding_id = id;
ALTER TABLE matrices DROP COLUMN plan;
ALTER TABLE matrices DROP COLUMN shares;
ALTER TABLE matrices DROP COLUMN secrets;
ALTER TABLE matrices DROP COLUMN sealed;

-- The encoding of its stored matrix that a job uses. A completed job outlasts that, so this is no reference.
ALTER TABLE jobs ADD COLUMN encoding_id TEXT;
UPDATE jobs SET encoding_id = matrix_id WHERE matrix_id IS NOT NULL;

-- 1 if the job stands in for a synchronous product, and is to leave no record.
ALTER TABLE jobs RENAME COLUMN fleeting TO temporary_job;
-- Storage errors while encoding or decoding.
ALTER TABLE jobs RENAME COLUMN stumbles TO failed_attempts;
