# A line item with a frequency cap bids only on a user who may be tracked.
TCF:
  catalog: {privacy: {tcf_vendor_id: 755}}
  line_items: &capped [{frequency_cap: {day: 1}}]
  cases:
    consent with no flag:
      request: {user: {id: u, consent: &consent CQlH_MAQlH_MAAKABBENBQFgAPIAAAAAAAYgF5wAQF5gABAAAA.IF5wAQF5g}}
    a refusal with no flag:
      request:
        user: {id: u, consent: &refusal CQvlDgAQvlDgAAKABAENCMFgAAAAAAAAAAAAAAAAAAAA.IF5wAQF5gAAA.YAAAAAAAAAAA}
      no_bid: unknown_user
    a refusal in the extension: {request: {user: {id: u, ext: {consent: *refusal}}}, no_bid: unknown_user}
    a refusal in a misplaced user:
      request: {user: {id: u}, device: {user: {consent: *refusal}}}
      no_bid: unknown_user
    a refusal beside a consent:
      request: {user: {id: u, consent: *consent, ext: {consent: *refusal}}}
      no_bid: unknown_user
    a refusal where the flag says that it does not apply: {request: {regs: {gdpr: 0}, user: {id: u, consent: *refusal}}}
    a refusal in GPP with no section ids:
      request:
        user: {id: u}
        regs: {gpp: &gpp_refusal DBABMA~CQvlDgAQvlDgAAKABAENCMFgAAAAAAAAAAAAAAAAAAAA.IF5wAQF5gAAA.YAAAAAAAAAAA}
      no_bid: unknown_user
    a refusal in GPP beside a consent:
      request: {user: {id: u, consent: *consent}, regs: {gdpr: 1, gpp: *gpp_refusal, gpp_sid: [2]}}
      no_bid: unknown_user
    a refusal in GPP where no section applies: {request: {user: {id: u}, regs: {gpp: *gpp_refusal, gpp_sid: [-1]}}}
    a TC string in place of a GPP string: {request: {user: {id: u}, regs: {gpp: *consent, gpp_sid: [2]}}}
    junk with no flag: {request: {user: {id: u, consent: Y29uc2VudA}}, no_bid: unknown_user}
    an unfilled macro is no string: {request: {user: {id: u, consent: "${GDPR_CONSENT_755}"}}}
    an unfilled macro beside a consent: {request: {regs: {gdpr: 1}, user: {id: u, consent: undefined, ext: {consent: *consent}}}}
    no disclosed vendors:
      request: {user: {id: u, consent: CQlH_MAQlH_MAAKABBENBQFgAPIAAAAAAAYgF5wAQF5gABAAAA}}
      no_bid: unknown_user
    a basis that the vendor has not registered:
      request:
        user: {id: u, consent: &interest CQlH_MAQlH_MAAKABBENBQFgALAAAEAAAAYgF5wAQF5gXnABAXmAA.IF5wAQF5g}
      no_bid: unknown_user

a vendor registered on legitimate interest:
  catalog: {privacy: {tcf_vendor_id: 755, tcf_legitimate_interests: [2, 7]}}
  line_items: *capped
  cases:
    the user does not object: {request: {user: {id: u, consent: *interest}}}
    the user consents but objects: {request: {user: {id: u, consent: *consent}}, no_bid: unknown_user}

US strings:
  line_items: *capped
  cases:
    no objection: {request: {user: &user {id: u}, regs: {gpp: &allows DBABLA~CVVqAAAAAABA.QA, gpp_sid: [7]}}}
    a known child: {request: {user: *user, regs: {gpp: &child DBABLA~CVVqAAAAAFRA.QA, gpp_sid: [7]}}, no_bid: unknown_user}
    a known child in Virginia: {request: {user: *user, regs: {gpp: DBABRg~BVoAAFA, gpp_sid: [9]}}, no_bid: unknown_user}
    no notice of sale: {request: {user: *user, regs: {gpp: DBABLA~CZVqAAAAAABA, gpp_sid: [7]}}, no_bid: unknown_user}
    service provider mode: {request: {user: *user, regs: {gpp: DBABLA~CVVqAAAAAABk, gpp_sid: [7]}}, no_bid: unknown_user}
    a section in force with no string: {request: {user: *user, regs: {gpp_sid: [7]}}, no_bid: unknown_user}
    the section is not known yet: {request: {user: *user, regs: {gpp: *child, gpp_sid: [0]}}, no_bid: unknown_user}
    two strings that disagree: {request: {user: *user, regs: {gpp: *allows, ext: {gpp: *child}}}, no_bid: unknown_user}
    section ids that disagree:
      request: {user: *user, regs: {gpp: *child, gpp_sid: [-1], ext: {gpp_sid: [7]}}}
      no_bid: unknown_user
    a US Privacy string cut short: {request: {user: *user, regs: {us_privacy: 1YY}}, no_bid: unknown_user}
    the header among the section ids: {request: {user: *user, regs: {gpp: *allows, gpp_sid: [3, 7]}}}
    the header as the only section id: {request: {user: *user, regs: {gpp: *child, gpp_sid: [3]}}, no_bid: unknown_user}
    section ids as an app stores them: {request: {user: *user, regs: {gpp: *allows, gpp_sid: "3_7"}}}
    section ids as JSON in a text: {request: {user: *user, regs: {gpp: *child, gpp_sid: "[3,7]"}}, no_bid: unknown_user}

platforms:
  line_items: *capped
  cases:
    tracking authorized: {request: {app: &app {bundle: "1"}, user: *user, device: {os: iOS, ext: {atts: 3}}}}
    tracking denied: {request: {app: *app, user: *user, device: {os: iOS, lmt: 0, ext: {atts: 2}}}, no_bid: unknown_user}
    tracking restricted: {request: {app: *app, user: *user, device: {os: tvOS, ext: {atts: "1"}}}, no_bid: unknown_user}
    tracking not asked for: {request: {app: *app, user: *user, device: {os: iPadOS, ext: {atts: 0}}}, no_bid: unknown_user}
    Android never asks: {request: {app: *app, user: *user, device: {os: Android, ext: {atts: 0}}}}
    authorized but limited: {request: {app: *app, user: *user, device: {lmt: 1, ext: {atts: 3}}}, no_bid: unknown_user}
    iOS withholds the IFA:
      request: {app: *app, user: *user, device: {os: ios, ifa: 00000000-0000-0000-0000-000000000000}}
      no_bid: unknown_user
    no IFA in iOS 14.1: {request: {app: *app, user: *user, device: {os: iOS, osv: "14.1"}}, no_bid: unknown_user}
    no IFA on a web page: {request: {user: *user, device: {os: iOS, osv: "14.1"}}}
    Google forbids personalisation:
      request: {user: *user, ext: {privacy_treatments: {non_personalized_ads_reason: [2]}}}
      no_bid: unknown_user
    Google forbids storage: {request: {user: *user, ext: {privacy_treatments: {storagerestrict: 1}}}, no_bid: unknown_user}
    a longer name is another member: {request: {user: *user, ext: {privacy_treatmentz: {storagerestrict: 1}}}}
