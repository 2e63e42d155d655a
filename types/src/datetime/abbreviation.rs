//! The time zone abbreviations that input accepts: those of PostgreSQL's default set.

use super::{Timestamp, Zone};
use crate::{Result, error};

/// Abbreviations of standard time, by minutes east of UTC.
const STANDARD: &[(i32, &str)] = &[
    (-600, "hst taht"),
    (-570, "mart"),
    (-540, "akst gamt"),
    (-480, "pst"),
    (-420, "mst"),
    (-360, "cst galt"),
    (-300, "act cot est pet"),
    (-240, "bot amt ast"),
    (-210, "nft nst"),
    (-180, "bra brt gft pmst uyt wgt"),
    (-120, "fnt"),
    (-60, "egt azot"),
    (0, "gmt uct ut utc z zulu wet"),
    (60, "wat cet met mez"),
    (120, "sast ist eet"),
    (180, "eat fet"),
    (210, "irt"),
    (240, "mut ret sct"),
    (270, "aft"),
    (300, "pkt tjt uzt mvt tft"),
    (345, "npt"),
    (360, "almt bdt btt xjt"),
    (390, "mmt"),
    (420, "ict wast cxt"),
    (480, "bnt bort cct hkt myt pht awst"),
    (525, "acwst"),
    (540, "jayt jst kst pwt"),
    (570, "acst cast"),
    (600, "ddut aest ligt chut mpt pgt trut yapt"),
    (630, "lhst"),
    (660, "pont vut"),
    (720, "nzt fjt gilt mht nzst tvt wakt wft"),
    (765, "chast"),
    (780, "tot"),
];

const DAYLIGHT_SAVING: &[(i32, &str)] = &[
    (-480, "akdt"),
    (-420, "pdt"),
    (-360, "mdt"),
    (-300, "cdt"),
    (-240, "edt"),
    (-180, "clst pyst adt"),
    (-150, "ndt"),
    (-120, "brst pmdt uyst wgst"),
    (-60, "fnst"),
    (0, "egst azost"),
    (60, "bst wetdst"),
    (120, "bdst cest cetdst mest mesz metdst"),
    (180, "idt eest eetdst"),
    (240, "msd"),
    (300, "must"),
    (360, "kgst pkst uzst yekst"),
    (420, "almst"),
    (480, "wadt"),
    (540, "ulast awsst wdt"),
    (600, "kdt"),
    (630, "acsst acdt cadt sadt"),
    (660, "aesst aedt"),
    (780, "fjst nzdt"),
    (825, "chadt"),
];

/// Abbreviations whose offset has changed over the years, each with a zone that used it.
const HISTORICAL: &str = "\
    art=America/Argentina/Buenos_Aires arst=America/Argentina/Buenos_Aires clt=America/Santiago gyt=America/Guyana \
    pyt=America/Asuncion vet=America/Caracas davt=Antarctica/Davis mawt=Antarctica/Mawson amst=Asia/Yerevan \
    anast=Asia/Anadyr anat=Asia/Anadyr azst=Asia/Baku azt=Asia/Baku gest=Asia/Tbilisi get=Asia/Tbilisi \
    irkst=Asia/Irkutsk irkt=Asia/Irkutsk kgt=Asia/Bishkek krast=Asia/Krasnoyarsk krat=Asia/Krasnoyarsk \
    lkt=Asia/Colombo magst=Asia/Magadan magt=Asia/Magadan novst=Asia/Novosibirsk novt=Asia/Novosibirsk \
    omsst=Asia/Omsk omst=Asia/Omsk petst=Asia/Kamchatka pett=Asia/Kamchatka sgt=Asia/Singapore tmt=Asia/Ashgabat \
    ulat=Asia/Ulaanbaatar vlast=Asia/Vladivostok vlat=Asia/Vladivostok yakst=Asia/Yakutsk yakt=Asia/Yakutsk \
    yekt=Asia/Yekaterinburg fkst=Atlantic/Stanley fkt=Atlantic/Stanley lhdt=Australia/Lord_Howe msk=Europe/Moscow \
    volt=Europe/Volgograd iot=Indian/Chagos ckt=Pacific/Rarotonga easst=Pacific/Easter east=Pacific/Easter \
    kost=Pacific/Kosrae lint=Pacific/Kiritimati nut=Pacific/Niue tkt=Pacific/Fakaofo";

/// A zone as input names it.
#[derive(Clone, Debug)]
pub(crate) enum ZoneSpec {
    Standard(i32),
    DaylightSaving(i32),
    /// An abbreviation, meaning what it meant in this zone at the time.
    Historical(Zone, &'static str),
    Named(Zone),
}

/// Each abbreviation, with its offset at `instant` in seconds and whether it stands for daylight saving time.
pub fn abbreviations(instant: Timestamp) -> Vec<(String, i32, bool)> {
    let fixed = STANDARD
        .iter()
        .chain(DAYLIGHT_SAVING)
        .flat_map(|(_, names)| names.split(' '));
    let historical = HISTORICAL
        .split(' ')
        .filter_map(|entry| Some(entry.split_once('=')?.0));
    let describe = |name: &str| {
        let spec = ZoneSpec::abbreviation(name)?;
        let is_daylight_saving = match &spec {
            ZoneSpec::Historical(zone, _) => zone.is_daylight_saving_at(instant),
            fixed => matches!(fixed, ZoneSpec::DaylightSaving(_)),
        };
        Some((
            name.to_ascii_uppercase(),
            spec.offset_at(instant),
            is_daylight_saving,
        ))
    };
    let mut all: Vec<_> = fixed.chain(historical).filter_map(describe).collect();
    all.sort();
    all
}

impl ZoneSpec {
    /// Looks up an abbreviation given in lower case.
    pub fn abbreviation(word: &str) -> Option<ZoneSpec> {
        let offset_in = |table: &[(i32, &str)]| {
            table
                .iter()
                .find(|(_, names)| names.split(' ').any(|name| name == word))
                .map(|(minutes, _)| minutes * 60)
        };
        let historical = || {
            let mut entries = HISTORICAL
                .split(' ')
                .filter_map(|entry| entry.split_once('='));
            let (name, zone) = entries.find(|&(name, _)| name == word)?;
            Some(ZoneSpec::Historical(Zone::named(zone)?, name))
        };
        offset_in(STANDARD)
            .map(ZoneSpec::Standard)
            .or_else(|| offset_in(DAYLIGHT_SAVING).map(ZoneSpec::DaylightSaving))
            .or_else(historical)
    }

    /// The argument of `AT TIME ZONE`: an abbreviation, or else a zone's name.
    pub fn lookup(name: &str) -> Result<ZoneSpec> {
        let spec = match name {
            "UTC" => Some(ZoneSpec::Standard(0)),
            _ => ZoneSpec::abbreviation(&name.to_ascii_lowercase())
                .or_else(|| Zone::named(name).map(ZoneSpec::Named)),
        };
        spec.ok_or_else(|| {
            error!(
                INVALID_PARAMETER_VALUE,
                "time zone \"{name}\" not recognized"
            )
        })
    }

    pub fn offset_at(&self, instant: Timestamp) -> i32 {
        match self {
            ZoneSpec::Standard(offset) | ZoneSpec::DaylightSaving(offset) => *offset,
            ZoneSpec::Historical(zone, name) => zone
                .offset_called(name, instant)
                .unwrap_or(zone.offset_at(instant)),
            ZoneSpec::Named(zone) => zone.offset_at(instant),
        }
    }

    pub fn offset_for_local(&self, local: Timestamp) -> i32 {
        match self {
            ZoneSpec::Standard(offset) | ZoneSpec::DaylightSaving(offset) => *offset,
            ZoneSpec::Historical(zone, name) => (zone.to_instant(local).ok())
                .and_then(|instant| zone.offset_called(name, instant))
                .unwrap_or(zone.offset_for_local(local)),
            ZoneSpec::Named(zone) => zone.offset_for_local(local),
        }
    }
}
