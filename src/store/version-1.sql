-- A store in format version 1, as released. Every later iwf must read it: do not edit.
PRAGMA application_id = 1296652102;
PRAGMA user_version = 1;
CREATE TABLE records (
    kind TEXT NOT NULL, group_id TEXT NOT NULL, user_id TEXT NOT NULL, json TEXT NOT NULL,
    PRIMARY KEY (kind, group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, group_id TEXT, user_id TEXT,
    what TEXT NOT NULL, cause TEXT NOT NULL
) STRICT;
INSERT INTO records VALUES
    ('group', 'sip:fire@mc.example', '', '{"n":1}'),
    ('unit', 'sip:fire@mc.example', 'sip:1001@iwf.example', '{"n":2}'),
    ('remote_alert', 'sip:fire@mc.example', 'sip:unit7@mc.example', '{"n":3}'),
    ('member', 'sip:rescue@iwf.example', 'sip:unit7@mc.example', '{"n":4}');
INSERT INTO journal VALUES
    (1, 1797724800000, 'sip:fire@mc.example', 'sip:1001@iwf.example',
     'MEA 2 confirm-pending -> 3 initiated', '200 OK to the alert');
