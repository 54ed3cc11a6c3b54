-- What a restored backup needs, since it has forgotten who was given which share after it was made.

-- 1 in a copy, until a coordinator has started on it and sealed its encodings.
ALTER TABLE deployment ADD COLUMN restored BIGINT NOT NULL DEFAULT 0;

-- 1 if the encoding is older than a restore. Its shares then go only to their holders on record.
ALTER TABLE jobs ADD COLUMN sealed BIGINT NOT NULL DEFAULT 0;
ALTER TABLE matrices ADD COLUMN sealed BIGINT NOT NULL DEFAULT 0;
