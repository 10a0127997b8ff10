"""SQL for the stations that may help one another."""

from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.inversion._moho.neighbours import MAX_NEIGHBOURS


def neighbours_sql(sites_sql: str, reach_km: float) -> str:
    """SQL for each `station_id` among %(station_ids)s, and the `neighbour_id` of its nearest sites.

    `sites_sql` selects the `station_id` of those that can help. Sites are joined by the cells of a
    cubic grid, so that the cost grows only in step with their number.
    """
    cell_km = max(reach_km, 1.0)
    place = f"""
        SELECT s.id, s.network, s.code, x, y, z, floor(x / {cell_km}) AS i,
               floor(y / {cell_km}) AS j, floor(z / {cell_km}) AS k
        FROM core.station s, LATERAL (
            SELECT {EARTH_RADIUS_KM} * cosd(latitude) * cosd(longitude) AS x,
                   {EARTH_RADIUS_KM} * cosd(latitude) * sind(longitude) AS y,
                   {EARTH_RADIUS_KM} * sind(latitude) AS z) position
        WHERE latitude IS NOT NULL
    """
    return f"""
        WITH site AS MATERIALIZED ({place} AND s.id IN ({sites_sql})),
        near_cell AS MATERIALIZED (
            SELECT id, x, y, z, i + di AS i, j + dj AS j, k + dk AS k
            FROM ({place} AND s.id = ANY(%(station_ids)s)) own,
                 generate_series(-1, 1) di, generate_series(-1, 1) dj, generate_series(-1, 1) dk)
        SELECT station_id, neighbour_id, rank FROM (
            SELECT own.id AS station_id, site.id AS neighbour_id, row_number() OVER (
                       PARTITION BY own.id ORDER BY distance_km, site.network, site.code) AS rank
            FROM near_cell own JOIN site USING (i, j, k), LATERAL (
                SELECT sqrt((own.x - site.x) ^ 2 + (own.y - site.y) ^ 2 + (own.z - site.z) ^ 2)
                    AS distance_km) apart
            WHERE site.id <> own.id AND distance_km < {reach_km}) ranked
        WHERE rank <= {MAX_NEIGHBOURS}
    """
