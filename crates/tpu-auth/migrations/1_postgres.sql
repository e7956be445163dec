CREATE TABLE sign_ins (
    id         TEXT    NOT NULL PRIMARY KEY, -- a hash of the session id
    user_id    BIGINT  NOT NULL,
    created_at BIGINT  NOT NULL,             -- Unix milliseconds
    seen_at    BIGINT  NOT NULL,
    version    BIGINT  NOT NULL DEFAULT 0,   -- for compare-and-swap
    lease      BIGINT  NOT NULL DEFAULT 0,   -- 0, or the heartbeat of the process that renews
    key_id     BIGINT  NOT NULL,
    sealed     BYTEA   NOT NULL
);
CREATE INDEX sign_ins_user_id ON sign_ins (user_id);
CREATE INDEX sign_ins_created_at ON sign_ins (created_at);
CREATE INDEX sign_ins_seen_at ON sign_ins (seen_at);
CREATE INDEX sign_ins_key_id ON sign_ins (key_id);

CREATE TABLE spent_states (
    serial   BIGINT  GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id       TEXT    NOT NULL UNIQUE, -- a hash of the state
    spent_at BIGINT  NOT NULL
);
