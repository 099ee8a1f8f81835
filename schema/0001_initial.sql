-- The first format of a gravdb database.
--
-- Rows are added, never overwritten. Each carries the revision that added it, and a versioned row
-- is closed by setting closed_in when its successor is added. There are no foreign keys, because
-- DuckDB cannot alter a table that one points to; `gravdb verify` checks the content instead.
-- Times are UTC. The comments above tables and beside columns are the manual's schema page.

-- The migrations applied to this file. The highest number is its format version.
CREATE TABLE migrations (
    number INTEGER NOT NULL, -- The number that begins the migration's file name.
    applied_at TIMESTAMP NOT NULL,
    release VARCHAR NOT NULL -- The gravdb version that applied it.
);

-- One row per write: each is one transaction.
CREATE TABLE revisions (
    revision INTEGER NOT NULL, -- Counts from 1.
    time TIMESTAMP NOT NULL,
    author VARCHAR NOT NULL,
    command VARCHAR NOT NULL, -- The command line that has the same effect.
    reason VARCHAR,
    digests JSON NOT NULL -- By table, the SHA-256 of the rows that the revision added.
);

-- Every run of an operation, failed ones too. Each row holds the hash of the one before it.
CREATE TABLE operation_log (
    run INTEGER NOT NULL, -- Counts from 1. Steps come before the run that called them.
    parent INTEGER, -- The run that this one was a step of.
    revision INTEGER, -- Null if the run failed or was interrupted.
    operation VARCHAR NOT NULL,
    version INTEGER NOT NULL, -- The operation's version.
    status VARCHAR NOT NULL, -- ok, reused, failed or interrupted.
    key VARCHAR, -- Hash of operation, version, parameters and inputs. Equal keys share a result.
    parameters JSON NOT NULL, -- Every parameter, with defaults resolved.
    inputs JSON NOT NULL, -- A list of field, reference, kind, name, version and hash.
    outputs JSON NOT NULL, -- A list of label, name, version and hash. The main one has no label.
    summary JSON NOT NULL, -- What an action did.
    warnings JSON NOT NULL,
    error VARCHAR,
    packages JSON NOT NULL, -- Versions of Python, gravdb and the numerical libraries.
    author VARCHAR NOT NULL,
    command VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    seconds DOUBLE NOT NULL,
    revision_hash VARCHAR, -- Hash of the row in revisions, and through it of what was written.
    previous_hash VARCHAR NOT NULL,
    hash VARCHAR NOT NULL -- Hash of all the other columns.
);

-- Imported files, by content.
CREATE TABLE files (
    hash VARCHAR NOT NULL, -- SHA-256 of the original bytes.
    revision INTEGER NOT NULL,
    name VARCHAR NOT NULL, -- The name under which it first came.
    size BIGINT NOT NULL -- Bytes.
);

-- The original bytes of each file.
CREATE TABLE file_chunks (
    hash VARCHAR NOT NULL,
    part INTEGER NOT NULL, -- Counts from 0.
    size INTEGER NOT NULL, -- Bytes before compression.
    data BLOB NOT NULL USING COMPRESSION uncompressed -- A Zstandard frame.
);

-- Reference frames. In an observation's frame, null means "as the survey's".
CREATE TABLE frames (
    frame_id INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    crs VARCHAR, -- The geographic CRS of lat and lon, such as EPSG:4258, or unknown.
    height_type VARCHAR, -- Of height_m: normal, orthometric, ellipsoidal or unknown.
    height_datum VARCHAR, -- The name of the vertical datum, or unknown.
    gravity_datum VARCHAR, -- potsdam, igsn71, absolute or unknown.
    gravity_offset_mgal DOUBLE, -- By how much this datum is too high, where the survey states it.
    tide_system VARCHAR, -- Permanent tide: zero, mean, free or unknown.
    epoch DOUBLE, -- Decimal year to which gravity and heights refer.
    atmosphere VARCHAR -- The atmospheric correction: included, excluded or unknown.
);

-- Surveys: their metadata, and the defaults of their observations.
CREATE TABLE survey_versions (
    survey_id INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    closed_in INTEGER, -- The revision that replaced this version.
    name VARCHAR NOT NULL,
    organisation VARCHAR,
    start_date DATE,
    end_date DATE,
    platform VARCHAR NOT NULL, -- land, marine, sea-bottom, ice, airborne, absolute or model.
    instrument VARCHAR,
    reference VARCHAR, -- The publication or archive to credit.
    licence VARCHAR,
    access VARCHAR NOT NULL, -- open or restricted.
    notes VARCHAR,
    method VARCHAR, -- How gravity was measured.
    frame_id INTEGER NOT NULL,
    sigma_mgal DOUBLE, -- Standard error of gravity.
    height_sigma_m DOUBLE,
    position_sigma_m DOUBLE,
    sigma_origin VARCHAR -- Where the error estimates came from.
);

-- Where observations came from: one row per file, or adjusted network, taken into a survey.
CREATE TABLE sources (
    source_id INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    survey_id INTEGER NOT NULL,
    kind VARCHAR NOT NULL, -- file or product.
    name VARCHAR NOT NULL,
    hash VARCHAR NOT NULL -- In files or in products.
);

-- Every version of every observation, as delivered. Null frames and errors mean the survey's.
CREATE TABLE observation_versions (
    observation_id BIGINT NOT NULL,
    revision INTEGER NOT NULL,
    closed_in INTEGER, -- The revision that replaced this version.
    survey_id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    source_line INTEGER, -- The line or row of the source, from 1.
    exclusion VARCHAR, -- Why the observation is excluded. Null while it is active.
    station VARCHAR,
    time TIMESTAMP,
    lat DOUBLE NOT NULL, -- Geodetic, degrees.
    lon DOUBLE NOT NULL, -- Degrees east.
    height_m DOUBLE, -- Of the place of measurement, of the frame's height_type.
    ellipsoidal_height_m DOUBLE, -- Where it was delivered beside a physical height.
    water_depth_m DOUBLE, -- Positive down.
    flight_height_m DOUBLE, -- Above the ground or the sea.
    ice_thickness_m DOUBLE,
    gravity_mgal DOUBLE, -- Observed gravity.
    free_air_mgal DOUBLE, -- Where an anomaly was delivered.
    gravity_disturbance_mgal DOUBLE, -- Where a disturbance was delivered.
    sigma_mgal DOUBLE,
    height_sigma_m DOUBLE,
    position_sigma_m DOUBLE,
    sigma_origin VARCHAR,
    method VARCHAR,
    frame_id INTEGER,
    note VARCHAR,
    extra VARCHAR -- The source's other columns, as a JSON object.
);

-- Rows that an import with --skip-bad left out.
CREATE TABLE rejects (
    source_id INTEGER NOT NULL,
    source_line INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    reason VARCHAR NOT NULL,
    content VARCHAR -- The row as it stood.
);

-- A curator's decisions to keep an observation despite a quality finding. The newest one holds.
CREATE TABLE reviews (
    observation_id BIGINT NOT NULL,
    check_name VARCHAR NOT NULL, -- The check that made the finding.
    revision INTEGER NOT NULL,
    kept BOOLEAN NOT NULL -- False reopens the finding.
);

-- Products, by content. The rows of points and tables are in product_rows."<hash>", and the
-- newest version of each is also the view product."<name>". Those in shared_rows have no such
-- table, but `gravdb sql` reads them under the same name.
CREATE TABLE products (
    hash VARCHAR NOT NULL, -- SHA-256 of kind, meta, layout and data.
    revision INTEGER NOT NULL,
    freed_in INTEGER, -- The revision in which gc freed its data, until it is made again.
    kind VARCHAR NOT NULL, -- points, table, grid or model.
    meta JSON NOT NULL, -- Quantity, unit, ellipsoid, tide system and summary.
    layout JSON NOT NULL -- Columns and row count, or layers and geometry.
);

-- The layers of grids and the coefficients of models, in chunks that can be read by window.
-- DuckDB must not compress them again: it would unpack thousands to reach one.
CREATE TABLE array_chunks (
    hash VARCHAR NOT NULL,
    layer VARCHAR NOT NULL,
    first_row INTEGER NOT NULL, -- Rows count from the south.
    first_column INTEGER NOT NULL,
    rows INTEGER NOT NULL,
    columns INTEGER NOT NULL,
    item_size INTEGER NOT NULL, -- 4 or 8: little-endian floats, in row order.
    data BLOB NOT NULL USING COMPRESSION uncompressed -- A Zstandard frame of the floats' first bytes, then their second, and so on.
);

-- Names of products. A bare name means its highest version.
CREATE TABLE product_versions (
    name VARCHAR NOT NULL,
    version INTEGER NOT NULL, -- Counts from 1.
    revision INTEGER NOT NULL,
    hash VARCHAR NOT NULL,
    run INTEGER NOT NULL -- The row of operation_log that made it.
);

-- Names for states of the database. A tag also protects that state's products from gc.
CREATE TABLE tags (
    name VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    tagged_revision INTEGER NOT NULL
);

CREATE SCHEMA product;
CREATE SCHEMA product_rows;

-- The surveys as they stood at a revision, with their frames.
CREATE MACRO surveys_at(as_of) AS TABLE
SELECT s.* EXCLUDE (closed_in, frame_id), f.* EXCLUDE (frame_id, revision)
FROM survey_versions s
JOIN frames f USING (frame_id)
WHERE s.revision <= as_of AND (s.closed_in IS NULL OR s.closed_in > as_of);

-- The observations as they stood at a revision, excluded ones too, with defaults filled in.
CREATE MACRO observations_at(as_of) AS TABLE
SELECT
    o.observation_id, s.name AS survey, o.station, o.time, o.lat, o.lon,
    o.height_m, o.ellipsoidal_height_m, o.water_depth_m, o.flight_height_m, o.ice_thickness_m,
    o.gravity_mgal, o.free_air_mgal, o.gravity_disturbance_mgal,
    coalesce(o.sigma_mgal, s.sigma_mgal) AS sigma_mgal,
    coalesce(o.height_sigma_m, s.height_sigma_m) AS height_sigma_m,
    coalesce(o.position_sigma_m, s.position_sigma_m) AS position_sigma_m,
    coalesce(o.sigma_origin, s.sigma_origin) AS sigma_origin,
    coalesce(o.method, s.method) AS method,
    s.platform,
    coalesce(f.crs, s.crs) AS crs,
    coalesce(f.height_type, s.height_type) AS height_type,
    coalesce(f.height_datum, s.height_datum) AS height_datum,
    coalesce(f.gravity_datum, s.gravity_datum) AS gravity_datum,
    coalesce(f.gravity_offset_mgal, s.gravity_offset_mgal) AS gravity_offset_mgal,
    coalesce(f.tide_system, s.tide_system) AS tide_system,
    coalesce(f.epoch, s.epoch) AS epoch,
    coalesce(f.atmosphere, s.atmosphere) AS atmosphere,
    s.access,
    CASE WHEN o.exclusion IS NULL THEN 'active' ELSE 'excluded' END AS status,
    o.exclusion, o.note, o.extra, o.revision, o.survey_id, o.source_id, o.source_line
FROM observation_versions o
JOIN surveys_at(as_of) s USING (survey_id)
LEFT JOIN frames f ON f.frame_id = o.frame_id
WHERE o.revision <= as_of AND (o.closed_in IS NULL OR o.closed_in > as_of);

-- The surveys now.
CREATE VIEW surveys AS SELECT * FROM surveys_at(2147483647);

-- The observations now, excluded ones too.
CREATE VIEW all_observations AS SELECT * FROM observations_at(2147483647);

-- The active observations now.
CREATE VIEW observations AS
SELECT * EXCLUDE (status, exclusion) FROM all_observations WHERE exclusion IS NULL;
