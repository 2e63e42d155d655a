//! The proleptic Gregorian calendar. Years are astronomical: year 0 is 1 BC.

pub(crate) const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(crate) const WEEKDAY_NAMES: [&str; 7] = [
    "Sunday",
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
];

/// The calendar repeats, weekdays included, after this many days: 400 years.
pub(crate) const CYCLE_DAYS: i64 = 146_097;

/// Counting from a March puts the leap day last in the year. This is 2000-03-01, which also starts a cycle.
const FIRST_MARCH: i64 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Civil {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Civil {
    pub fn from_days(days: i64) -> Civil {
        let cycle = (days - FIRST_MARCH).div_euclid(CYCLE_DAYS);
        let day_of_cycle = (days - FIRST_MARCH).rem_euclid(CYCLE_DAYS);
        let leap_days =
            day_of_cycle / 1460 - day_of_cycle / 36_524 + day_of_cycle / (CYCLE_DAYS - 1);
        let year_of_cycle = (day_of_cycle - leap_days) / 365;
        let day_of_year = day_of_cycle - days_before_year(year_of_cycle);
        let months_since_march = (5 * day_of_year + 2) / 153;
        let month = (months_since_march + 2) % 12 + 1;
        let year = 2000 + cycle * 400 + year_of_cycle + i64::from(month <= 2);
        Civil {
            year,
            month,
            day: day_of_year - days_before_month(months_since_march) + 1,
        }
    }

    /// Days since the epoch. A day past the end of the month runs into the next.
    pub fn to_days(self) -> i64 {
        let years = self.year - 2000 - i64::from(self.month <= 2);
        let day_of_cycle =
            days_before_year(years.rem_euclid(400)) + days_before_month((self.month + 9) % 12);
        FIRST_MARCH + years.div_euclid(400) * CYCLE_DAYS + day_of_cycle + self.day - 1
    }

    pub fn is_valid(self) -> bool {
        (1..=12).contains(&self.month)
            && (1..=days_in_month(self.year, self.month)).contains(&self.day)
    }

    pub fn day_of_year(self) -> i64 {
        self.to_days() - new_year(self.year) + 1
    }

    /// The same day of another month, or that month's last day if it is shorter.
    pub fn add_months(self, months: i64) -> Civil {
        let total = self.year * 12 + self.month - 1 + months;
        let year = total.div_euclid(12);
        let month = total.rem_euclid(12) + 1;
        Civil {
            year,
            month,
            day: self.day.min(days_in_month(year, month)),
        }
    }
}

fn days_before_year(year_of_cycle: i64) -> i64 {
    year_of_cycle * 365 + year_of_cycle / 4 - year_of_cycle / 100
}

fn days_before_month(months_since_march: i64) -> i64 {
    (153 * months_since_march + 2) / 5
}

pub(crate) fn new_year(year: i64) -> i64 {
    Civil {
        year,
        month: 1,
        day: 1,
    }
    .to_days()
}

pub(crate) fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The year as people count it: there is no year 0, so 1 BC is -1.
pub(crate) fn year_without_zero(year: i64) -> i64 {
    if year > 0 { year } else { year - 1 }
}

/// 0 for Sunday to 6 for Saturday.
pub(crate) fn weekday(days: i64) -> i64 {
    (days + 6).rem_euclid(7)
}

/// 1 for Monday to 7 for Sunday.
pub(crate) fn iso_weekday(days: i64) -> i64 {
    (days + 5).rem_euclid(7) + 1
}

/// The ISO 8601 year and week. A week belongs to the year that holds its Thursday.
pub(crate) fn iso_week(days: i64) -> (i64, i64) {
    let thursday = Civil::from_days(days + 4 - iso_weekday(days));
    (thursday.year, (thursday.day_of_year() - 1) / 7 + 1)
}

/// The Monday that starts an ISO 8601 year.
pub(crate) fn iso_new_year(year: i64) -> i64 {
    let fourth_of_january = new_year(year) + 3;
    fourth_of_january + 1 - iso_weekday(fourth_of_january)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_day_follows_the_one_before() {
        let mut expected = Civil {
            year: 1600,
            month: 1,
            day: 1,
        };
        for days in -CYCLE_DAYS..1000 {
            assert_eq!(
                (Civil::from_days(days), expected.to_days()),
                (expected, days)
            );
            expected.day += 1;
            if !expected.is_valid() {
                expected = Civil { day: 1, ..expected }.add_months(1);
            }
        }
    }
}
