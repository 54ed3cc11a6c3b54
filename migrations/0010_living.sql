-- A stored matrix takes changes, and has several encodings: of itself and of its transpose, serving and retired.

ALTER TABLE encodings ADD COLUMN transposed BIGINT NOT NULL DEFAULT 0;
-- 1 once another serves in its place. It lasts until the products that use it have ended.
ALTER TABLE encodings ADD COLUMN retired BIGINT NOT NULL DEFAULT 0;
CREATE UNIQUE INDEX serving_encodings ON encodings (matrix_id, transposed) WHERE retired = 0;
CREATE INDEX retired_encodings ON encodings (matrix_id) WHERE retired = 1;
-- JSON: where the rows that it encodes are, and where their transpose is. Format version 2 kept neither.
ALTER TABLE encodings ADD COLUMN base TEXT NOT NULL DEFAULT 'null';
ALTER TABLE encodings ADD COLUMN transposed_rows TEXT NOT NULL DEFAULT 'null';
-- How long it took to make, and should take to send.
ALTER TABLE encodings ADD COLUMN cost_ms BIGINT NOT NULL DEFAULT 0;
-- Of every B so far, and those that are recorded ahead of their use.
ALTER TABLE encodings ADD COLUMN leaked_columns BIGINT NOT NULL DEFAULT 0;
UPDATE encodings SET
    leaked_columns = (SELECT leaked_columns FROM matrices WHERE id = encodings.matrix_id),
    base = (
        SELECT CASE data WHEN 'null' THEN data ELSE '{"version":0,"rows":' || data || '}' END
        FROM matrices WHERE id = encodings.matrix_id
    );
ALTER TABLE matrices DROP COLUMN encoding_id;
ALTER TABLE matrices DROP COLUMN data;
ALTER TABLE matrices DROP COLUMN leaked_columns;

-- It goes up by one with each change.
ALTER TABLE matrices ADD COLUMN version BIGINT NOT NULL DEFAULT 0;
-- JSON: its shape, and how much is pending. It is null for a matrix that is as its encoding's plan says.
ALTER TABLE matrices ADD COLUMN extent TEXT NOT NULL DEFAULT 'null';
ALTER TABLE matrices ADD COLUMN encodings_made BIGINT NOT NULL DEFAULT 1;
-- What the encodings that have been erased leaked, with their products.
ALTER TABLE matrices ADD COLUMN erased_leakage_bits DOUBLE PRECISION NOT NULL DEFAULT 0;
-- Set while a fresh encoding is wanted, of this version or a later one.
ALTER TABLE matrices ADD COLUMN renew_from_version BIGINT;
CREATE INDEX matrices_to_renew ON matrices (id) WHERE renew_from_version IS NOT NULL;
-- The right to renew it, which no other coordinator may take before claim_until.
ALTER TABLE matrices ADD COLUMN claim TEXT;
ALTER TABLE matrices ADD COLUMN claim_until BIGINT NOT NULL DEFAULT 0;
ALTER TABLE matrices ADD COLUMN renewal_failure TEXT NOT NULL DEFAULT 'null'; -- JSON

-- The changes that are in no serving encoding yet.
CREATE TABLE changes (
    matrix_id    TEXT NOT NULL REFERENCES matrices (id) ON DELETE CASCADE,
    version      BIGINT NOT NULL,
    files        TEXT NOT NULL,   -- JSON
    touched_rows BIGINT NOT NULL,
    PRIMARY KEY (matrix_id, version)
);

-- The answers to requests that changed a matrix, for a repeat with the same Idempotency-Key.
CREATE TABLE matrix_requests (
    matrix_id       TEXT NOT NULL REFERENCES matrices (id) ON DELETE CASCADE,
    idempotency_key TEXT NOT NULL,
    fingerprint     TEXT NOT NULL,
    answer          TEXT NOT NULL, -- JSON
    created_at      BIGINT NOT NULL,
    PRIMARY KEY (matrix_id, idempotency_key)
);
CREATE INDEX matrix_requests_by_age ON matrix_requests (matrix_id, created_at);

-- 1 if the coordinator is to multiply by itself, under its matrix's local_fallback.
ALTER TABLE jobs ADD COLUMN local_job BIGINT NOT NULL DEFAULT 0;
-- It is later than created_at if the job has moved to a fresh encoding of its matrix.
ALTER TABLE jobs ADD COLUMN round_started_at BIGINT NOT NULL DEFAULT 0;
UPDATE jobs SET round_started_at = created_at;
