-- Observations may lie on a line. The column is null in old rows, so no hash changes.

ALTER TABLE observation_versions ADD COLUMN line VARCHAR; -- The flight line, ship's track or profile. Its name holds within the survey.

CREATE OR REPLACE MACRO observations_at(as_of) AS TABLE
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
    o.exclusion, o.note, o.extra, o.revision, o.survey_id, o.source_id, o.source_line,
    coalesce(f.normal_gravity, s.normal_gravity) AS normal_gravity,
    coalesce(f.free_air_gradient, s.free_air_gradient) AS free_air_gradient,
    coalesce(f.ellipsoidal_tide_system, s.ellipsoidal_tide_system) AS ellipsoidal_tide_system,
    coalesce(f.height_offset_m, s.height_offset_m) AS height_offset_m,
    o.line
FROM observation_versions o
JOIN surveys_at(as_of) s USING (survey_id)
LEFT JOIN frames f ON f.frame_id = o.frame_id
WHERE o.revision <= as_of AND (o.closed_in IS NULL OR o.closed_in > as_of);

CREATE OR REPLACE VIEW all_observations AS SELECT * FROM observations_at(2147483647);

CREATE OR REPLACE VIEW observations AS
SELECT * EXCLUDE (status, exclusion) FROM all_observations WHERE exclusion IS NULL;
