//! Valid SQL that the parser refuses or misreads, in tokens that name the same columns and bind as
//! tightly. Only the analysis sees them. The database runs the query as it was written.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::Dialect::{self, MySql, Postgres, Sqlite};

pub(super) fn for_parser(dialect: Dialect, tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let (mut spelt, mut rest) = (Vec::<TokenWithSpan>::new(), tokens);
    while let [first, after @ ..] = rest {
        rest = after;
        let (before, next) = (spelt.last(), after.first());
        let follows = |keyword| before.is_some_and(|it| keyword_of(it) == keyword);
        let follows_token = |token| before.is_some_and(|it| it.token == token);
        let token = match (dialect, keyword_of(first), &first.token) {
            // MariaDB prints these three in the text of views.
            (MySql, _, Token::ExclamationMark) => Token::Tilde,
            (MySql, Keyword::MOD, _) if !follows_token(Token::Period) && !is_call(first, next) => {
                Token::Mod
            }
            (MySql, Keyword::CHARSET, _)
                if (follows(Keyword::CHAR) || follows_token(Token::RParen))
                    && after.get(1).is_some_and(|it| it.token == Token::RParen) =>
            {
                rest = &after[1..];
                continue;
            }
            (Postgres, _, Token::Word(word))
                if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("variadic") =>
            {
                continue;
            }
            (Sqlite, Keyword::GLOB, _) if follows(Keyword::NOT) && !is_call(first, next) => {
                Token::make_keyword("LIKE")
            }
            // The parser would take a column of this name for the start of a value.
            (Postgres | Sqlite, Keyword::INTERVAL, _)
                if !follows(Keyword::AS)
                    && !follows_token(Token::DoubleColon)
                    && (dialect == Sqlite || !next.is_some_and(continues_interval)) =>
            {
                Token::make_word("interval", Some('"'))
            }
            (_, _, token) => token.clone(),
        };
        spelt.push(TokenWithSpan::new(token, first.span));
    }
    spelt
}

fn keyword_of(token: &TokenWithSpan) -> Keyword {
    match &token.token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

fn is_call(name: &TokenWithSpan, next: Option<&TokenWithSpan>) -> bool {
    next.is_some_and(|it| it.token == Token::LParen && it.span.start == name.span.end)
}

fn continues_interval(next: &TokenWithSpan) -> bool {
    use Token::{DollarQuotedString, EscapedStringLiteral, LParen, SingleQuotedString};
    matches!(
        next.token,
        LParen | SingleQuotedString(_) | EscapedStringLiteral(_) | DollarQuotedString(_)
    )
}
