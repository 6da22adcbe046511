-- A range of one id stands for `property_id WITH =`, which would need the btree_gist extension.
ALTER TABLE bookings ADD CONSTRAINT no_double_booking EXCLUDE USING gist (
    int8range(property_id, property_id, '[]') WITH &&,
    daterange(check_in, check_out) WITH &&
);
