-- Every cookie of format 1 outlives the browser, hence the default.
ALTER TABLE sign_ins ADD COLUMN is_remembered BOOLEAN NOT NULL DEFAULT TRUE;
ALTER TABLE sign_ins ADD COLUMN app_data BLOB; -- the app's own session data, sealed
