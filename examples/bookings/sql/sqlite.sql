-- SQLite has no exclusion constraints, but it has one writer at a time, so a trigger is enough.
CREATE TRIGGER no_double_booking BEFORE INSERT ON bookings BEGIN
    SELECT RAISE(ABORT, 'no_double_booking') FROM bookings
    WHERE property_id = NEW.property_id AND check_in < NEW.check_out AND NEW.check_in < check_out;
END;

CREATE TRIGGER no_double_booking_on_update BEFORE UPDATE ON bookings BEGIN
    SELECT RAISE(ABORT, 'no_double_booking') FROM bookings
    WHERE property_id = NEW.property_id AND check_in < NEW.check_out AND NEW.check_in < check_out
        AND id <> OLD.id;
END;
