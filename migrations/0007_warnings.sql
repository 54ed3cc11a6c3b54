-- Warnings about products, and the copy of A that they are checked against.

ALTER TABLE jobs ADD COLUMN warnings TEXT NOT NULL DEFAULT '[]';     -- JSON
-- JSON: those from reading A, which every product with it carries.
ALTER TABLE matrices ADD COLUMN warnings TEXT NOT NULL DEFAULT '[]';
-- JSON: where A itself is. It is null for a matrix that was stored before this migration.
ALTER TABLE matrices ADD COLUMN data TEXT NOT NULL DEFAULT 'null';

-- Until now, only a note said that integers were rounded on reading.
UPDATE matrices
SET warnings = '[{"code":"inexact_integers","detail":"integers in A were rounded on reading, since float64 cannot hold them"}]'
WHERE notes LIKE '%that float64 cannot hold exactly%';
UPDATE jobs
SET warnings = '[{"code":"inexact_integers","detail":"integers in an input were rounded on reading, since float64 cannot hold them"}]'
WHERE notes LIKE '%that float64 cannot hold exactly%' OR matrix_id IN (SELECT id FROM matrices WHERE warnings <> '[]');
