//! The kinds of token that the default parser tells apart, under PostgreSQL's numbers and names.

macro_rules! token_types {
    ($($variant:ident = $id:literal, $alias:literal, $description:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum TokenType {
            $($variant = $id,)*
        }

        impl TokenType {
            pub const ALL: &[TokenType] = &[$(TokenType::$variant,)*];

            pub fn alias(self) -> &'static str {
                match self {
                    $(TokenType::$variant => $alias,)*
                }
            }

            pub(crate) fn description(self) -> &'static str {
                match self {
                    $(TokenType::$variant => $description,)*
                }
            }
        }
    };
}

token_types! {
    AsciiWord = 1, "asciiword", "Word, all ASCII";
    Word = 2, "word", "Word, all letters";
    NumWord = 3, "numword", "Word, letters and digits";
    Email = 4, "email", "Email address";
    Url = 5, "url", "URL";
    Host = 6, "host", "Host";
    Scientific = 7, "sfloat", "Scientific notation";
    Version = 8, "version", "Version number";
    NumPart = 9, "hword_numpart", "Hyphenated word part, letters and digits";
    Part = 10, "hword_part", "Hyphenated word part, all letters";
    AsciiPart = 11, "hword_asciipart", "Hyphenated word part, all ASCII";
    Blank = 12, "blank", "Space symbols";
    Tag = 13, "tag", "XML tag";
    Protocol = 14, "protocol", "Protocol head";
    NumHyphenated = 15, "numhword", "Hyphenated word, letters and digits";
    AsciiHyphenated = 16, "asciihword", "Hyphenated word, all ASCII";
    Hyphenated = 17, "hword", "Hyphenated word, all letters";
    UrlPath = 18, "url_path", "URL path";
    File = 19, "file", "File or path name";
    Float = 20, "float", "Decimal notation";
    Int = 21, "int", "Signed integer";
    Uint = 22, "uint", "Unsigned integer";
    Entity = 23, "entity", "XML entity";
}

impl TokenType {
    pub fn named(alias: &str) -> Option<TokenType> {
        TokenType::ALL
            .iter()
            .copied()
            .find(|kind| kind.alias() == alias)
    }

    pub fn id(self) -> i32 {
        self as i32
    }

    pub(crate) fn is_hyphenated(self) -> bool {
        matches!(
            self,
            TokenType::AsciiHyphenated | TokenType::Hyphenated | TokenType::NumHyphenated
        )
    }

    /// Whether the parser goes on to give the same text in parts.
    pub(crate) fn has_parts(self) -> bool {
        self.is_hyphenated() || self == TokenType::Url
    }
}
