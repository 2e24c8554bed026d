//! Instants, for the time windows of entries.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Error, Result};

/// The earliest time that PostgreSQL stores, in 4714 BC, as seconds since 1970.
const FIRST_SECOND: i64 = -210_866_803_200;

/// Microseconds since 1970, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    pub const EARLIEST: Time = Time(i64::MIN);
    pub const LATEST: Time = Time(i64::MAX);

    /// Fails for an instant that ISO 8601 cannot express, such as `infinity`, since an export could
    /// not hold it.
    pub fn checked(microseconds: i64) -> Result<Self> {
        Timestamp::from_microsecond(microseconds).map(|_| Self(microseconds)).map_err(|_| {
            Error::invalid("time is out of range").hint("Leave it out for an open end.")
        })
    }

    /// Reads ISO 8601. A time with no offset is in UTC, and a date alone is its first instant.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let in_utc = || text.parse::<DateTime>().and_then(|civil| Offset::UTC.to_timestamp(civil));
        match text.parse::<Timestamp>().or_else(|_| in_utc()) {
            Ok(instant) if instant.as_second() >= FIRST_SECOND => {
                Ok(Self(instant.as_microsecond()))
            }
            _ => Err(Error::invalid(format!(
                "\"{text}\" is ambiguous or not a time; write ISO 8601, as in 2027-03-04T00:00:00Z"
            ))
            .hint("Put the year first. A time with no offset is in UTC.")),
        }
    }
}

impl std::fmt::Display for Time {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match Timestamp::from_microsecond(self.0) {
            Ok(instant) => instant.fmt(f),
            Err(_) => f.write_str(if self.0 < 0 { "-infinity" } else { "infinity" }),
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_iso_8601_only() {
        for text in ["2027-03-04T01:00:00+01:00", "2027-03-04 00:00", "2027-03-04"] {
            assert_eq!(Time::parse(text).unwrap().to_string(), "2027-03-04T00:00:00Z");
        }
        assert!(Time::parse("03/04/2027").is_err());
    }
}
