CREATE TABLE IF NOT EXISTS ended_sign_ins (
    id      TEXT    NOT NULL PRIMARY KEY, -- the id that the session had in sign_ins
    user_id BIGINT  NOT NULL,
    seen_at BIGINT  NOT NULL              -- Unix milliseconds
);
CREATE INDEX IF NOT EXISTS ended_sign_ins_user_id ON ended_sign_ins (user_id);
CREATE INDEX IF NOT EXISTS ended_sign_ins_seen_at ON ended_sign_ins (seen_at);
