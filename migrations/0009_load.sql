-- The operations for one of a job's shares, so that a busy worker can be offered small work alone.
ALTER TABLE jobs ADD COLUMN worker_operations BIGINT NOT NULL DEFAULT 0;
