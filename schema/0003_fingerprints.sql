-- The code behind each run. The new column is null in old rows, so no hash changes.

ALTER TABLE operation_log ADD COLUMN fingerprint VARCHAR; -- Hash of the operation's source code, and of the code that it imports.
